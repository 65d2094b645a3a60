from datetime import UTC, datetime, timedelta, timezone
from decimal import Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st

from formulagen.runtime.errors import FormulagenError

DAY = 86400


@pytest.fixture(scope="session")
def timed(read):
    def timed(*cells, **options):
        return read("T;z\n" + "".join(f"{cell};1\n" for cell in cells), time="t", **options)

    return timed


@pytest.mark.parametrize(
    ("first", "second", "seconds"),
    [
        ("1700000000000000001", "1700000000000000004", 3),
        ("1700000000.000000001", "1700000000.100000001", 0.1),
        ("−0,1", "0,2", 0.3),
        ("5", "5", 0),
        ("2024-02-28", "2024-03-01", 2 * DAY),
        ("2024-02", "2024-03", 29 * DAY),
        ("2024-01-01", "2024-01-01 00:00:00.000000001", 1e-9),
        ("2024-03-31T01:59:59+01:00", "2024-03-31T03:00:00,5+0200", 1.5),
        ("2024-01-01T12:00Z", "2024-01-01 07:00:01 -05", 1),
        ("2024-01-01 12:00:00 UTC", "2024-01-01 17:30:01+05:30", 1),
        ("2024-01-01 12:00:00 CET", "2024-01-01 12:00:01 CET", 1),
        ("20240101T235959Z", "20240102T000001Z", 2),
        ("12/01/2024 10:00", "13/01/2024 10:00", DAY),
        ("1/12/2024 11:59:59 PM", "1/13/2024 12:00:01\u202fAM", 2),
        ("03.04.2020", "04.04.2020", DAY),
        ("30.04.20 12:00", "01.05.20 12:00", DAY),
        ("31-Jan-2024 10:00:00", "01-Feb-2024 10:00:00", DAY),
        ("May 31st, 2024", "June 1st, 2024", DAY),
        ("Wed Jan 31 23:59:59 UTC 2024", "Thu Feb  1 00:00:00 UTC 2024", 1),
        ("2024年1月31日", "2024年2月1日", DAY),
        ("9:59:59.9", "10:00:00", 0.1),
        ("9:5:3", "9:5:10", 7),
        ("23:00:00", "25:00:00", 7200),
        ("0 days 23:59:59", "1 days 00:00:00.500000", 1.5),
        ("59:58.5", "59:59.0", 0.5),
        ("20240131235959", "20240201000001", 2),
        ("20240131235959.5", "20240201000001.0", 1.5),
        ("202401312330", "202402010000", 1800),
        ("2024-01-31_23-59-59", "2024-02-01_00-00-01", 2),
        ("31.1.2024 23.59.59", "1.2.2024 0.00.01", 2),
        ("2024-01-31 23:59:59:500", "2024-02-01 00:00:01:000", 1.5),
        ("2024M02", "2024M03", 29 * DAY),
        ("0 sec", "0.25 sec", 0.25),
        ("PT59S", "PT1M0.5S", 1.5),
        ("44269 23:59:59", "44270 00:00:01", 2),
        ("PT0.5H", "PT1.5H", 3600),
        ("PT0,25M", "P1W1.5DT1S", 8.5 * DAY - 14),
        ("2024-01-01T10:30.5", "2024-01-01T11:30.75", 3615),
        ("2024-01-01T10.5Z", "2024-01-01T12+01:00", 1800),
        ("2024-01-01T10,01", "2024-01-01T11", 3564),
        ("20240101T1030.5", "20240101T1031", 30),
    ],
)
def test_forms(timed, first, second, seconds):
    times = timed(first, second).time
    assert list(times.offsets) == [0, seconds]
    assert (times.name, len(times.labels)) == ("T", 2)
    assert times.numeric or list(times.labels) == [first, second]


def test_a_unit_scales_exactly(timed):
    times = timed("1700000000000000001", "1700000000100000001", time_unit="ns").time
    assert (times.start, times.offsets[1]) == (Decimal("1700000000.000000001"), 0.1)


def test_labels_have_a_decimal_point(timed):
    assert list(timed("0,50", "1.000,25").time.labels) == ["0.50", "1000.25"]


def test_day_or_month_first_needs_the_flag(timed):
    cells = "03/04/2020 10:00", "04/04/2020 10:00"
    with pytest.raises(FormulagenError, match="--date-format dmy or --date-format mdy"):
        timed(*cells)
    for form, days in [("dmy", 1), ("mdy", 31), ("%d/%m/%Y", 1), ("%m/%d/%Y %H:%M", 31)]:
        assert timed(*cells, date_format=form).time.offsets[1] == days * DAY


def test_eight_digits_that_may_be_a_date_need_the_flag(timed):
    cells = "18991231", "19000101"
    with pytest.raises(FormulagenError, match=r"--date-format ymd.*--time-unit s"):
        timed(*cells)
    assert timed(*cells, date_format="ymd").time.offsets[1] == DAY
    assert timed(*cells, time_unit="s").time.offsets[1] == 8870
    assert timed("20000101", "20000150").time.offsets[1] == 49


def test_within_one_day_the_order_does_not_matter(timed):
    times = timed("03/04/2020 10:00", "03/04/2020 10:01").time
    assert (times.start, times.offsets[1]) == (None, 60)


@pytest.mark.parametrize(
    ("cells", "flag", "value", "before", "after"),
    [
        (("10:00", "10:30"), "date_format", "%M:%S", 1800, 30),
        (("1700000000000", "1700000000500"), "time_unit", "ms", 500, 0.5),
    ],
)
def test_a_doubtful_reading_comes_with_a_note(timed, cells, flag, value, before, after):
    guessed, told = timed(*cells), timed(*cells, **{flag: value})
    assert f"--{flag.replace('_', '-')} {value}" in guessed.notes[0]
    assert (guessed.time.offsets[1], told.time.offsets[1], told.notes) == (before, after, ())


@pytest.mark.parametrize(
    ("first", "second", "message"),
    [
        ("1700000000000000002", "1700000000000000001", "backwards"),
        ("23:59:59", "00:00:00", "backwards.*midnight"),
        ("1", "", "missing"),
        ("1", "inf", "not finite"),
        ("1", "2024-01-01", "not a number"),
        ("2024-01-01", "2024-02-30", "not a time"),
        ("2024-01-01", "today", "not a time"),
        ("2024-01-01 10:00", "2024-01-01 10:61", "not a time"),
        ("2024-01-01 10:00", "2024-01-01 31:00", "not a time"),
        ("10:00:00", "soon", "not a time"),
        ("1 sec", "1,5 sec", "not a time"),
        ("1 sec", "2 apples", "not a time"),
        ("2024-01-01 10:00Z", "2024-01-01 11:00", "zones"),
        ("2024-03-31 01:00 CET", "2024-03-31 03:00 CEST", "zones"),
    ],
)
def test_a_bad_time_is_reported(timed, first, second, message):
    with pytest.raises(FormulagenError, match=f"line 3, column 'T'.*{message}"):
        timed(first, second)


def test_a_date_and_its_clock_stay_together_between_spaces(read):
    table = read("t z\n2024-01-01 10:00:00 5\n2024-01-01 10:00:02 6\n", time="t")
    assert (list(table.time.offsets), list(table.columns["z"])) == ([0, 2], [5, 6])


@given(
    st.lists(st.datetimes(datetime(1700, 1, 1), datetime(2200, 1, 1)), min_size=1, max_size=5),
    st.integers(-720, 720),
)
def test_dates_agree_with_the_standard_library(timed, moments, minutes):
    moments = [moment.replace(tzinfo=UTC) for moment in sorted(moments)]
    zones = [timezone(timedelta(minutes=minutes // n)) for n in range(1, 6)]
    times = timed(*(m.astimezone(z).isoformat() for m, z in zip(moments, zones, strict=False))).time
    assert float(times.start) == moments[0].timestamp()
    assert list(times.offsets) == [(moment - moments[0]).total_seconds() for moment in moments]
