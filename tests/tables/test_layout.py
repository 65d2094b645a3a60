import csv
import io
import os

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from formulagen.runtime.errors import FormulagenError
from formulagen.tables import TableOptions, read_table

CLEAN = "t,z,u\n0,1.5,7\n1,-2.25,8\n2,3,9\n"
FORMS = {
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "quoted decimal commas": 't,z,u\n0,"1,5",7\n1,"-2,25",8\n2,3,9\n',
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", " | "),
    "spaces": "  t     z  u\n  0   1.5  7 \n  1 -2.25\t8\n  2     3  9\n",
    "spaces and decimal commas": CLEAN.replace(",", " ").replace(".", ","),
    "aligned text": "t  z      u  my note\n0  1.5    7  a b c\n1  -2.25  8  d\n2  3  9  e",
    "runs of tabs": "t\t\tz\t\tu\n0\t\t1.5\t\t7\n1\t\t-2.25\t8\n2\t\t3\t\t9\n",
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "doubled cr": CLEAN.replace("\n", "\r\r\n"),
    "dos end": CLEAN + "\x1a",
    "titles": 'Run 5, z against t\n"unclosed\nz\nrate,100\n,,\n' + CLEAN,
    "long preamble": "# z t u\n" * 500 + CLEAN,
    "comments": CLEAN.replace("\n0", "\n# t in s z in m\n0").replace("\n2", "\n#1.5,0,0\n2"),
    "savetxt": "# t z u\n0 1.5 7\n1 -2.25 8\n2 3 9\n",
    "savetxt with commas in the header": "# t, z, u\n0 1.5 7\n1 -2.25 8\n2 3 9\n",
    "savetxt with spaces in the header": CLEAN.replace("t,z,u", "# t z u"),
    "other comments": "% MATLAB\n" + CLEAN.replace("\n2", "\n// restart\n%1.5,0,0\n2") + "% end\n",
    "units in the header": CLEAN.replace("t,z,u", "T (s),z[m/s²],u ()"),
    "printed by pandas": pd.read_csv(io.StringIO(CLEAN)).to_string(),
    "Campbell": '"TOA5","CR1000"\n' + CLEAN.replace("u\n", 'u\n"TS","mm","V"\n"","Smp","Avg"\n'),
    "LabVIEW": "***End_of_Header***\n" + CLEAN.replace("u\n", "u,Comment\n").replace(",", "\t"),
    "column named #": "# t z u\n1 0 1.5 7\n2 1 -2.25 8\n3 2 3 9\n",
    "R": '"t" "z" "u"\n"1" 0 1.5 7\n"2" 1 -2.25 8\n"3" 2 3 9\n',
    "sep line": "sep=:\n" + CLEAN.replace(",", ":"),
    "single quotes": "'t','z','u'\n'0','1,5','7'\n'1','-2,25','8'\n'2','3','9'\n",
    "markdown": "```\n| t | z | u |\n|---|---|---|\n|0|1.5|7|\n|1|-2.25|8|\n|2|3|9|\n```\n",
    "remarks left off": CLEAN.replace("u\n", "u,note\n").replace("8", "8,a bump"),
    "blank rows": "\n" + CLEAN.replace("\n1", "\n\n  \n,,\n1") + ",,\n\n",
    "trailing delimiters": CLEAN.replace("\n", ",\n"),
    "trailing delimiters in rows": CLEAN.replace("\n", ",\n").replace("u,", "u"),
    "trailing delimiters in the header": CLEAN.replace("u", "u,,"),
    "case and spaces": CLEAN.replace("t,z,u", ' T ,"Z\u00a0", U'),
    "units": CLEAN.replace("u\n", "u\ns,m/s²,[kg]\n"),
    "spares": 'n,"two\nlines",t,z,u,n\n#1,"a,\nb",0,1.5,7,5"\n,inf,1,-2.25,8,\n=1,\0,2,3,9,x\n',
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
}


@pytest.mark.parametrize("form", FORMS)
def test_a_saved_table_reads_like_a_clean_one(read, form):
    table = read(FORMS[form], optional=["u", "absent"], time="t")
    assert {name: list(values) for name, values in table.columns.items()} == {
        "z": [1.5, -2.25, 3],
        "u": [7, 8, 9],
    }
    assert list(table.time.offsets) == [0, 1, 2]


@pytest.mark.parametrize(
    ("name", "encoding"),
    [("Höhe", "cp1252"), ("Höhe", "mac-roman"), ("výška", "cp1250"), ("угол", "cp1251"),
     ("表示", "cp932"), ("高度", "gbk"), ("θ", "utf-16-le")],
)  # fmt: skip
def test_the_names_asked_for_settle_the_encoding(read, name, encoding):
    table = read(f"t;{name}\n0;1,5\n".encode(encoding), [name])
    assert list(table.columns[name]) == [1.5]


def test_lines_count_titles_blanks_and_wrapped_cells(read):
    assert list(read('Title\nz,note\n1,"a\nb"\n\n2,c\n').lines) == [3, 6]


def test_an_exact_name_comes_first_and_keeps_its_column(read):
    assert read("V,v\n1,2\n", ["v"]).columns["v"] == 2
    assert list(read("V,w\n1,2\n", ["V"], ["v"]).columns) == ["V"]
    assert read("z (raw),Z\n1,2\n").columns["z"] == 2
    assert "not converted" in read("z (mm)\n1\n").notes[0]
    assert read("Pos X,w\n1,2\n", ["pos_x"]).columns["pos_x"] == 1


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("t,z\n", "line 1: there are no rows"),
        ("Log of z\nt;y\n0;1,5\n", "line 2: there is no column 'z'. The header has 't', 'y'"),
        ("y\n1\n2\n", "no column 'z'"),
        ("z: 3\nsite,y\na,1\nb,2\n", "no column 'z'"),
        ("t,y\n2024-01-01T10:00,1\n2024-01-01T10:01,2\n", "The header has 't', 'y'"),
        ("x: 1, y: 2\nx: 3, y: 4\n", "no column 'z'. The header has 'x', 'y'"),
        ('t,z\n0,1\n1,"x\n', "line 3, column 'z'"),
        ("t y\n1,5 2,5\n", "no column 'z'"),
        ("t@z\n0@1\n", "--delimiter"),
        ("0,1\n1,2\n", "no header.*--header"),
        ("Z, Z\n1,2\n", "may be column 1 .* or 2"),
        ("z (m),z (ft)\n1,2\n", "may be column 1 .* or 2"),
        ("t z\n0 1 5\n1 2 5\n", "line 2: the row goes on.*--header"),
        ("t,z,u\n0,1,2\n1,2\n", "line 3: the row ends before column 'u'"),
        ("t,z\n0,1,5\n1,2,5\n", "line 2: the row goes on past the last column, 'z'"),
        ("t z u\n0 1 2\n1   2\n", "line 3: the row ends"),
        ("t,z\n0,1\nt,z\n1,2\n2,3\n", "line 3, column 'z'"),
        ("z\nabc\n1\n", "line 2, column 'z'"),
        ('t,z,n\n0,1,"a\n1,2,b\n2,3,c"\n', "line 2: a quote opens"),
        ('t,z,n\n0,1,"\n1,2,"\n', "line 2: a quote opens"),
        ('t,z\n0,1\n1,"' + "x" * 200_000, "line 3: a cell is too long"),
        ("t,z\n0,1\n1,2\nTotal,3\n", "line 4: 'Total' marks a summary"),
        (b"PK\x03\x04...", "workbook"),
    ],
    ids=lambda value: repr(value)[:30],
)
def test_a_fault_is_reported_where_it_is(read, text, message):
    with pytest.raises(FormulagenError, match=message):
        read(text)


@pytest.mark.parametrize(
    ("text", "names"), [("z\n1\n\n3\n\n", "z"), ("z,y\n1,1\n,\n3,3\n,\n", "zy")]
)
def test_a_blank_row_that_may_be_a_gap_needs_the_flag(read, text, names):
    with pytest.raises(FormulagenError, match=r"line 3.*--blank-rows"):
        read(text, list(names))
    assert_array_equal(read(text, list(names), blank_rows="skip").columns["z"], [1, 3])
    assert_array_equal(read(text, list(names), blank_rows="missing").columns["z"], [1, np.nan, 3])


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ('z\n1\n""\n3\n""\n', [1, np.nan, 3, np.nan]),
        ("z\n-\n1\n  \n\n", [np.nan, 1]),
        ("z\n1,5\n2\n", [1.5, 2]),
        ("# z\n1.5\n2\n", [1.5, 2]),
        ("NA\n1.5\n2\n", [np.nan, 1.5, 2]),
        ("n,z\n,-\n1,1\n2,3\n", [1, 3]),
        ("n,z\n1,1\n#2,99\n3,3\n", [1, 3]),
        ("n,z\n#1,1\n#2,3\n", [1, 3]),
        ("n,z\n1,1\n,\n2,3\n", [1, 3]),
    ],
)
def test_tables_without_times(read, text, values):
    assert_array_equal(read(text).columns["z"], values)


@pytest.mark.parametrize(
    "option",
    [{"delimiter": "ab"}, {"decimal": "x"}, {"encoding": "hex"}, {"date_format": "x"},
     {"time_unit": "y"}, {"blank_rows": "x"}],
)  # fmt: skip
def test_a_bad_option_names_its_flag(option):
    with pytest.raises(FormulagenError, match="--" + next(iter(option)).replace("_", "-")):
        TableOptions(**option)


def test_options_override_detection(read):
    table = read("t:ж\n0:1\n".encode("koi8-r"), ["ж"], delimiter=":", encoding="koi8-r")
    assert table.columns["ж"] == 1


def test_names_for_a_table_without_a_header(read):
    table = read("# made by savetxt\n0 1.5\n1 2.5\n", time="t", header="t,z")
    assert (list(table.columns["z"]), list(table.lines)) == ([1.5, 2.5], [2, 3])


def test_names_in_place_of_the_header(read):
    table = read("Run A\nZeit\tHöhe\n1\t0\t1,5\n2\t1\t2,5\n", time="t", header="n,t,z")
    assert (list(table.columns["z"]), list(table.lines)) == ([1.5, 2.5], [3, 4])


def test_an_unreadable_path(tmp_path):
    with pytest.raises(FormulagenError, match="Cannot read"):
        read_table(tmp_path / "absent.csv", ["z"])


@pytest.mark.skipif(not os.path.isdir("/dev/fd"), reason="pipes have no path here")
def test_a_pipe():
    out, into = os.pipe()
    os.write(into, CLEAN.encode())
    os.close(into)
    assert list(read_table(f"/dev/fd/{out}", ["u"]).columns["u"]) == [7, 8, 9]
    os.close(out)


@given(
    st.lists(st.tuples(st.floats(allow_infinity=False), st.text(max_size=8)), min_size=1),
    st.sampled_from(",;\t"),
    st.sampled_from(["utf-8", "utf-16"]),
)
def test_whatever_the_csv_module_writes_is_read(read, rows, delimiter, encoding):
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter).writerows([("z", "note"), *rows])
    table = read(text.getvalue().encode(encoding))
    assert_array_equal(table.columns["z"], [z for z, _ in rows])


@settings(max_examples=150)
@given(st.text('tz01,;. \t\n"#-:e', max_size=25), st.sampled_from(["", "t,z\n", "t z\n", "z\n"]))
def test_any_text_is_read_or_refused_in_words(read, text, header):
    try:
        table = read(header + text, time="t" if "t" in header else None)
    except FormulagenError as error:
        assert "data.csv" in str(error)
    else:
        assert len(table.columns["z"]) == len(table.lines) > 0


def test_public_data_reads_as_in_pandas(public_data):
    for name, time in [("nile/nile.csv", "year"), ("car_drive/2014-03-26-000-Data.csv", "millis")]:
        frame = pd.read_csv(public_data / name, dtype=str)
        table = read_table(public_data / name, list(frame), time=time)
        assert list(table.time.labels) == list(frame[time])
        for column in frame:
            assert_array_equal(table.columns[column], frame[column].map(float))
    with pytest.raises(FormulagenError, match="no header"):
        read_table(next((public_data / "lidar_radar").glob("*.txt")), ["px"])
