"""Tables in the forms that loggers and agencies write. Each holds 1.5, 2.5 and 4 as readings."""
# ruff: noqa: E501

import re
import shlex

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from formulagen.runtime.errors import FormulagenError

DAY = 86400

# name: (text, column, time, offsets, options)
LOGS = {
    "buoy": (
        "#YY  MM DD hh mm WDIR   PRES\n#yr  mo dy hr mn degT    hPa\n"
        "2021 05 13 23 50   MM    1.5\n2021 05 14 00 00  120    2.5\n2021 05 14 00 10  130    4.0\n",
        "PRES", "YY,MM,DD,hh,mm", [0, 600, 1200], {"missing": ["MM"]},
    ),
    "buoy without times": (
        "#YY MM DD PRES\n#yr mo dy hPa\n2021 05 13 1.5\n2021 05 14 2.5\n2021 05 15 4\n",
        "PRES", None, None, {},
    ),
    "river gauge": (
        "# Provisional data\n#  datetime  flow  Discharge\n#\nagency\tsite\tdatetime\ttz\tflow\tcd\n"
        "5s\t15s\t20d\t6s\t14n\t10s\nX\t001\t2021-05-13 23:45\tEDT\t1.5\tP\n"
        "X\t001\t2021-05-14 00:00\tEDT\t2.5\tP\nX\t001\t2021-05-14 00:15\tEDT\t4\tP\n",
        "flow", "datetime,tz", [0, 900, 1800], {},
    ),
    "river gauge without times": (
        "site\tday\tflow\n15s\t20d\t14n\n001\t2021-05-13\t1.5\n001\t2021-05-14\t2.5\n001\t2021-05-15\t4",
        "flow", None, None, {},
    ),
    "LabVIEW": (
        "LabVIEW Measurement\t\nWriter_Version\t2\nDate\t2021/05/13\n***End_of_Header***\t\n\t\n"
        "Channels\t2\t\t\t\nSamples\t3\t\t3\t\nX0\t0,0E+0\t\t0,0E+0\t\n***End_of_Header***\t\t\t\t\n"
        "X_Value\tleft\tX_Value\tright\tComment\n0,0\t7\t0,0\t1,5\n0,5\t8\t0,5\t2,5\n1,0\t9\t1,0\t4\n",
        "right", "X_Value", [0, 0.5, 1], {},
    ),
    "LabVIEW, renamed": (
        "Writer_Version\t2\n***End_of_Header***\nX_Value\tleft\tX_Value\tright\n"
        "0.0\t1.5\t0.0\t7\n1.0\t2.5\t1.5\t8\n2.0\t4\t3.0\t9\n",
        "a", "t", [0, 1, 2], {"header": "t,a,t2,b"},
    ),
    "LabVIEW, one channel renamed": (
        "Writer_Version\t2\nSamples\t3\n***End_of_Header***\t\nX_Value\tleft\n0\t1.5\n1\t2.5\n2\t4\n",
        "a", None, None, {"header": "t,a"},
    ),
    "Campbell TOA5": (
        '"TOA5","Mast","CR1000","1","Std.32","CPU:m.CR1","2","Min"\n"TIMESTAMP","RECORD","T(1)","RH"\n'
        '"TS","RN","Deg C","%"\n"","","Avg","Smp"\n"2021-05-13 23:59:59.5",0,1.5,"NAN"\n'
        '"2021-05-13 24:00:00",1,2.5,3\n"2021-05-14 00:00:00.5",2,4,"INF"\n',
        "T(1)", "TIMESTAMP", [0, 0.5, 1], {},
    ),
    "day of the year": (
        "101,2021,133,2350,1.5\n101,2021,134,0000,2.5\n101,2021,134,0010,4\n",
        "z", "y,d,hm", [0, 600, 1200], {"header": "id,y,d,hm,z", "date_format": "%Y %j %H%M"},
    ),
    "serial, labelled": (
        "Starting...\nrst:0x1 (POWERON),boot:0x13\nLoad: 1.5, Speed: 10\nTARE DONE\n"
        "Load: 2.5, Speed: 11\nLoad: 3\nLoad: 4, Speed: 12\n",
        "load", "Speed", [0, 1, 2], {"bad_rows": "skip"},
    ),
    "serial plotter": ("t:0 x:1.5 y:nan\nt:1 x:2.5 y:2\nt:2 x:4 y:ovf\n", "x", "t", [0, 1, 2], {}),
    "serial, with units": (
        "".join(f"Humidity: 45.0%  Air temp = {z} °C Time: {t} ms\n" for t, z in enumerate([1.5, 2.5, 4])),
        "air_temp", "time", [0, 1, 2], {},
    ),
    "serial monitor": (
        "10:01:02.000 -> Load: 1.5\n10:01:02.250 -> Load: 2.5\n10:01:02.500 -> Load: 4\n",
        "Load", "time", [0, 0.25, 0.5], {},
    ),
    "serial monitor, with a header": (
        "10:01:02.000 -> t,z\n10:01:02.100 -> 0,1.5\n10:01:02.250 -> 1,2.5\n10:01:02.500 -> 2,4\n",
        "z", "t", [0, 1, 2], {},
    ),
    "serial monitor, renamed": (
        "10:01:02.000 -> Ready\n10:01:02.250 -> 0,1.5\n10:01:02.500 -> 1,2.5\n10:01:02.750 -> 2,4\n",
        "z", "t", [0, 0.25, 0.5], {"header": "t,n,z"},
    ),
    "terminal, with times": (
        "[2021-05-13 23:59:59.5] x=1.5 y=1\n[2021-05-14 00:00:00] x=2.5 y=\n[2021-05-14 00:00:01] x=4 y=3\n",
        "x", "time", [0, 0.5, 1.5], {},
    ),
    "ESP32": ("I (90) imu: x=1.5\nI (100) imu: x=2.5\nI (110) imu: x=4\n", "x", "time", [0, 10, 20], {}),
    "hours, minutes and seconds": (
        "h,m,s,z\n10,30,15,1.5\n10,30,16,2.5\n10,31,17,4\n", "z", "h,m,s", [0, 1, 62], {},
    ),
    "date and hour": (
        "Date,Hour,z\n2021-05-13,23,1.5\n2021-05-14,0,2.5\n2021-05-14,1,4\n",
        "z", "Date,Hour", [0, 3600, 7200], {},
    ),
    "JSON lines": (
        "".join(f'{{"at": "2021-05-1{t} 10:00", "imu": {{"z": {z}}}}}\n' for t, z in enumerate([1.5, 2.5, 4])),
        "z", "at", [0, DAY, 2 * DAY], {},
    ),
    "scale": ("t;mass\n0;1,5 kg\n1;2,5 kg\n2;4 kg\n", "mass", "t", [0, 1, 2], {}),
    "phone": (
        '"Time (s)","Acceleration x (m/s^2)"\n0.0E0,1.5E0\n2.5E-3,2.5E0\n5.0E-3,4.0E0\n',
        "acceleration_x", "time", [0, 0.0025, 0.005], {},
    ),
    "phone, with a comma in a name": (
        "Time, s;z\n0;1,5\n1;2,5\n2;4\n", "z", "Time, s", [0, 1, 2], {},
    ),
    "oscilloscope": (
        "Model,X1\nRecord Length,3\nLabel,\n\nTIME,CH1\n-1.0e-03,1.5\n0.0e+00,2.5\n1.0e-03,4\n",
        "CH1", "TIME", [0, 0.001, 0.002], {},
    ),
    "oscilloscope, with settings beside the data": (
        "Record Length,3,,-0.001,1.5,\nSource,CH1,,0.000,2.5,\n,,,0.001,4,\n",
        "v", "t", [0, 0.001, 0.002], {"header": "a,b,c,t,v"},
    ),
    "oscilloscope, with settings under the header": (
        "X,CH1,Start,Increment,\nSequence,Volt,-6.0e-03,1.0e-05\n0,1.5e+00,\n1,2.5e+00,\n2,4e+00,\n",
        "CH1", "X", [0, 1, 2], {"header": "X,CH1", "skip_lines": 2},
    ),
    "oscilloscope, with numbered channels": (
        "x-axis,1,2\nsecond,Volt,Volt\n-1.0E-03,+1.5E+00,0\n+0.0E+00,+2.5E+00,0\n+1.0E-03,+4E+00,0\n",
        "1", "x-axis", [0, 0.001, 0.002], {},
    ),
    "flight log": (
        '#airframe_info, log_version="1.00", airframe_name="Trainer"\n#yyy-mm-dd, hh:mm:ss, hh:mm, ft msl\n'
        "  Lcl Date, Lcl Time, UTCOfst, AltMSL\n2021-05-13, 23:59:59, -04:00, 1.5\n"
        "          ,         ,       ,    3\n2021-05-14, 00:00:00, -04:00, 2.5\n"
        "2021-05-14, 01:00:01, -03:00, 4\n2021-05-14, 01:0",
        "AltMSL", "Lcl Date,Lcl Time,UTCOfst", [0, 1, 2], {"bad_rows": "skip"},
    ),
    "date and time apart": (
        "Date;Time;v\n14/3/2021;10:01:00;1,5\n16/3/2021;10:02:00;2,5\n16/3/2021;10:02:01;4\n",
        "v", "Date,Time", [0, 172860, 172861], {},
    ),
    "date with a midnight, and the half of the day": (
        "d,t,m,v\n3/14/2021 0:00,11:59,AM,1.5\n3/14/2021 0:00,12:00,PM,2.5\n3/15/2021 0:00,12:00,AM,4\n",
        "v", "d,t,m", [0, 60, 43260], {},
    ),
    "a long preamble": (
        "gain 2\n" * 1500 + "t,z\n0,1.5\n1,2.5\n2,4\n", "z", "t", [0, 1, 2], {"skip_lines": 1400},
    ),
}  # fmt: skip


@pytest.mark.parametrize("name", LOGS)
def test_a_log(read, name):
    text, column, time, offsets, options = LOGS[name]
    table = read(text, [column], time=time, **options)
    assert list(table.columns[column]) == [1.5, 2.5, 4]
    assert (time and list(table.time.offsets)) == offsets
    assert re.search("2[.,]5", text.split("\n")[table.lines[1] - 1])


def cures(message):
    """The options that a message offers in full."""
    for flag, value in re.findall(r"--([a-z-]+)[ =]('[^']*'|\S+?)[.,]?(?= |$)", message):
        (value,) = shlex.split(value)
        typed = {"missing": [value], "skip-lines": value.isdigit() and int(value)}
        yield {flag.replace("-", "_"): typed.get(flag, value)}


@pytest.mark.parametrize(
    ("text", "options", "flags"),
    [
        ("t,z\n0,1\n1,***\n2,3\n", {}, "missing bad_rows"),
        ("t,z\n0,1\n1,No Data\n2,3\n", {}, "missing bad_rows"),
        ("t,z\n0,1\n1,-inf\n2,3\n", {}, "missing bad_rows"),
        ("z,t\n#DIV/0!,0\n1,1\n3,2\n", {}, "missing bad_rows"),
        ("t,z\n0,1\nTARE DONE\n2,3\n", {}, "bad_rows"),
        ("t,z\n0,1\n1,2,3\n2,3\n", {}, "bad_rows"),
        ("t,z\n0,1\n,2\n2,3\n", {}, "bad_rows"),
        ("t,z\n0,1\nx,2\n2,3\n", {}, "bad_rows"),
        ("t,z\nx,2\n0,1\n2,3\n", {}, "bad_rows"),
        ("t,z\n10,1\n1,2\n12,3\n", {}, "bad_rows"),
        ("t,z\n0,1\n2,3\nTotal,4\n", {}, "bad_rows"),
        ('t,z\n0,1\n1,"2\n2,3\n', {}, "bad_rows"),
        ("t: 0 z: 1 V\nt: 1 z: 2 mV\nt: 2 z: 3 V\n", {}, "bad_rows"),
        ("t,z\n0,1 V\n1,2 mV\n2,3 V\n", {}, "missing bad_rows"),
        ("Rate,100,Hz\n0,1\n2,3\n", {"header": "t,z"}, "skip_lines bad_rows"),
        ("d,t,z\n14/3/2021,10:01:00,1\n16/3/2021,10:02:00,3\n", {}, "time date_format"),
        ("t,z,d\n23:59:59,1,May 3 2021\n00:00:01,3,May 4 2021\n", {}, "time"),
        ("year,month,day,t,z\n2021,3,1,10:01,1\n2021,4,1,10:02,3\n", {}, "time date_format"),
    ],
)
def test_the_flags_that_a_refusal_names_cure_it(read, text, options, flags):
    options = {"time": "t", **options}
    with pytest.raises(FormulagenError) as refusal:
        read(text, **options)
    offered = {flag: cure for cure in cures(str(refusal.value)) for flag in cure}
    for flag in flags.split():
        z = read(text, **options | offered[flag]).columns["z"]
        assert list(z[~np.isnan(z)]) == [1, 3]


def test_skipped_rows_are_counted_and_listed(read):
    rows = [f"{t},{t}.5" for t in range(12_000)]
    bad = {0: "0,ovf", 4: "t,z", 5: "9999999,1", 6: "\x00\xff", 7: "7,1.2.3", 8: "8,1,8"}
    bad |= {9: '"', 7000: "x,1", 11_999: "11999"}
    table = read("\n".join(["t,z", *(bad.get(n, row) for n, row in enumerate(rows))]), ["z", "t"],
                 time="t", bad_rows="skip")  # fmt: skip
    kept = np.array([n for n in range(12_000) if n not in bad])
    assert_array_equal(table.lines, kept + 2)
    assert_array_equal(table.columns["z"], kept + 0.5)
    assert_array_equal(table.columns["t"], kept)
    assert_array_equal(table.time.offsets, kept - 1)
    assert list(table.time.labels) == list(map(str, kept))
    (note,) = table.notes
    assert re.match(r"Skipped 9 bad rows .*: lines 2, 6 to 11, 7002, 12001\. .*'ovf'", note)


@pytest.mark.parametrize("pattern", [None, "%Y-%m-%d %H:%M:%S"])
def test_skipping_a_first_time_that_is_cut_short(read, pattern):
    times = "0:00:00", "2021-05-13 10:00:01", "2021-05-33 10:00:02", "2021-05-13 10:00:03"
    text = "t,z\n" + "".join(f"{t},{n}\n" for n, t in enumerate(times))
    table = read(text, time="t", bad_rows="skip", date_format=pattern)
    assert (list(table.columns["z"]), list(table.time.offsets)) == ([1, 3], [0, 2])


def test_skipping_leaves_a_cell_of_two_lines_alone(read):
    table = read('z,note\n1,"a\n"\n2,"b\n3,c\n', bad_rows="skip")
    assert (list(table.columns["z"]), list(table.lines)) == ([1, 3], [2, 5])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("t,z\n5,1\n6,1\n7,1\n0,1\n1,1\n2,1\n", "line 5.*backwards"),
        ("t,z\n3,1\n2,1\n1,1\n0,1\n", "backwards"),
        ("t,z\n0,a\n1,b\n", "No row .* can be read. At line 2"),
        ("t,z\n03/04/2020,1\n04/04/2020,1\n", "--date-format dmy"),
        ("t,z,z\n0,1,2\n", "which differ.*--header"),
    ],
)
def test_what_skipping_does_not_hide(read, text, message):
    with pytest.raises(FormulagenError, match=message):
        read(text, time="t", bad_rows="skip")


def test_a_mark_is_matched_as_text_and_as_a_number(read):
    text = "t;z\n-999;-99,990\n0;1,5\n1;-99.99\n2; mm \n3;-9,99e2\n4;-99,9\n"
    table = read(text, time="t", missing=["-99.99", "MM", " -999"])
    assert_array_equal(table.columns["z"], [np.nan, 1.5, np.nan, np.nan, np.nan, -99.9])
    assert table.time.offsets[1] == 999


def test_marks_at_the_top_are_rows_and_not_titles(read):
    table = read("MM MM\n1 2\n", header="y,z", missing=["MM"])
    assert_array_equal(table.columns["z"], [np.nan, 2])


@pytest.mark.parametrize(
    ("values", "marks"),
    [
        ("301.5 -99.99 303.5", ["-99.99"]),
        ("-3 -9999 -999.0 5", ["-9999", "-999"]),
        ("0 50000 -999", ["-999"]),
        ("0 120 360 999", ["999"]),
        ("-1002 -999 -990", []),
        ("97 98 99", []),
    ],
)
def test_a_usual_mark_far_from_the_rest_gets_a_note(read, values, marks):
    text = "\n".join(["z", *values.split()])
    assert re.findall(r"--missing=(\S+)\.", " ".join(read(text).notes)) == marks
    assert read(text, missing=marks).notes == ()


def test_times_of_day_on_one_date_need_no_flag(read):
    table = read("d,t,z\n14/3/2021,10:01:00,1\n14/3/2021,10:02:00,3\n", time="t")
    assert (table.time.offsets[1], table.notes) == (60, ())


@pytest.mark.parametrize("options", [{"time": "d"}, {"time": "t", "date_format": "%H:%M"}])
def test_half_of_a_time_gets_a_note(read, options):
    text = "d,t,z\n14/3/2021,10:01,1\n14/3/2021,10:02,2\n15/3/2021,10:03,3\n"
    assert "--time d,t" in read(text, **options).notes[0]


def test_digits_that_may_be_times_of_day_get_a_note(read):
    text = "d,t,z\n20210513,0930,1\n20210514,0931,2\n"
    assert "--time d,t" in read(text, time="t").notes[0]
    assert read(text, time="d,t").time.offsets[1] == DAY + 60


def test_a_date_without_its_time_of_day_is_not_midnight(read):
    with pytest.raises(FormulagenError, match=r"line 3.*missing"):
        read("d,t,z\n14/3/2021,10:01,1\n15/3/2021,,3\n", time="d,t")
