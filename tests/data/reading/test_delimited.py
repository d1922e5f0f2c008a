"""Text files as people save them: each gives the table that was meant, or names the cause."""

import bz2
import csv
import gzip
import io
import lzma
import re
import warnings
import zipfile

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal

import qformula as qf
from qformula import DataError, QFormulaError, QFormulaWarning

pytestmark = pytest.mark.filterwarnings("error")

TEXT = """\
zip,city,day,rent,rooms
01067,Zürich,2021-01-03,1250.5,3
80331,São Paulo,2021-01-14,980.25,1
00501,Köln,2021-02-25,,2
20095,Zürich,2021-03-08,2100.75,5
"""
TABLE = pd.DataFrame(
    {
        "zip": ["01067", "80331", "00501", "20095"],
        "city": ["Zürich", "São Paulo", "Köln", "Zürich"],
        "day": pd.to_datetime(["2021-01-03", "2021-01-14", "2021-02-25", "2021-03-08"]),
        "rent": [1250.5, 980.25, np.nan, 2100.75],
        "rooms": [3, 1, 2, 5],
    }
)
HEADER, _, ROWS = TEXT.partition("\n")


def read(content, **options):
    content = content.encode() if isinstance(content, str) else content
    return qf.read(io.BytesIO(content), quiet=True, **options)


def column(*cells, sep=";", **options):
    rows = [f"{cell}{sep}{number}" for number, cell in enumerate(cells)]
    return read("\n".join([f"x{sep}n", *rows]), **options)["x"]


def zipped(*names):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        for name in names:
            archive.writestr(name, TEXT)
    return file.getvalue()


SAME = {
    "plain": TEXT,
    **{
        name: TEXT.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")
    },
    "decomposed accents": TEXT.replace("ü", "u\u0308"),
    **{f"line end {end!r}": TEXT.replace("\n", end) for end in ("\r\n", "\r", "\n\n", ",\n")},
    **{f"separator {sep!r}": TEXT.replace(",", sep) for sep in (";", "\t", "|", " , ")},
    "decimal comma": TEXT.replace(",", ";").replace(".", ",").replace("1250", "1.250"),
    "sep line": "sep=^\n" + TEXT.replace(",", "^"),
    "quoted": re.sub(r"[^,\n]+", r'"\g<0>"', TEXT).replace(",", ", "),
    "guarded zeros": re.sub(r"(?m)^\d+", r'="\g<0>"', TEXT),
    "title": "Rents, by city\n\n" + TEXT,
    "padded title": "Rents,,,,\nExported,2024-01-31,,,\n,,,,\n" + TEXT,
    "comments": "# a, b, c, d, e\n# made in 2024\n" + TEXT,
    "groups": "Place,,Lease,,\n" + TEXT,
    "indented": re.sub(r"(?m)^(?=.)", ",", TEXT),
    "rows end in a separator": HEADER + "\n" + ROWS.replace("\n", ",\n"),
    "header ends in a separator": HEADER + ",\n" + ROWS,
    "empty rows": TEXT.replace("\n00501", "\n,,,,\n   \n00501") + ",,,,\n\n",
    "row of separators": TEXT.replace("\n00501", "\n,,,,\n00501"),
    "header repeated": TEXT.replace("\n00501", f"\n{HEADER}\n00501"),
    "notes": TEXT + "\nRents are in euros\nand are monthly\n",
    "source": TEXT + "Source: a survey,,,,\n",
    "fenced": f"```csv\n{TEXT}```\n",
    **{module.__name__: module.compress(TEXT.encode()) for module in (gzip, bz2, lzma)},
    "zip": zipped("rents.csv"),
}


@pytest.mark.parametrize("name", SAME)
def test_the_way_a_table_is_saved_does_not_change_it(name):
    assert_frame_equal(read(SAME[name]), TABLE)


@pytest.mark.parametrize(
    ("details", "table"),
    [
        ("Name,Survey\nYear,2020\n\n", "x,y\n1,2\n3,4\n5,6\n"),
        ("Source,Survey\nUnit,USD\n", "x,y,z\n1,2,3\n4,5,6\n"),
        ("Report\n", "name,city\nAda,Rome\nAl,Oslo\n"),
    ],
)
def test_details_above_a_narrow_table(details, table):
    assert_frame_equal(read(details + table), pd.read_csv(io.StringIO(table)))


def test_one_line_says_what_was_assumed(tmp_path, capsys):
    path = tmp_path / "rents.xls"  # as many exports are called
    path.write_bytes(("Rents\n" + SAME["decimal comma"]).encode("cp1252"))
    assert_frame_equal(qf.read(path), TABLE)
    assert capsys.readouterr().out == (
        "Read 4 rows and 5 columns: cp1252, as in 'Zürich'; split at semicolons; the header in "
        "line 2; decimal commas; codes kept as text in 'zip'; dates in 'day'.\n"
    )
    qf.read(str(path), quiet=True)
    assert capsys.readouterr().out == ""


@pytest.mark.parametrize("name", ["wage", "bikeshare", "engel"])
def test_a_clean_file_reads_as_in_pandas(name):
    for index in (True, False):
        text = qf.datasets.load(name).to_csv(index=index)
        assert_frame_equal(read(text), pd.read_csv(io.StringIO(text)), check_exact=True)


@pytest.mark.parametrize(
    "text",
    [
        "x\n1.5\n2.5\n",
        "x,y\n1,2\n",
        ",x\na,b\nc,d\n",
        "city name\nNew York\nSan Jose\n",
        "a,b\nyes,no\nno,no\n",
        "country,2019,2020\nPeru,1.5,2\nChad,3,4.5\n",
        "0,1,2\n5,7,9\n2,4,8\n",
        "x,,,y\n1,2,3,4\n5,6,7,8\n9,1,2,3\n",
        "x,y\n1.234,True\n12.500,False\n",
        "x,y\nNA,NA\n1,2\n3,4\n",
        'x,note\n1,"two\nlines, a comma"\n2,5" nail\n',
        "x,se\n1,(2)\n3,(4)\n",
        "firm,x\nBP,1\nTotal,2\nEni,4\nShell,9\nOMV,3\n",
        "firm,year,x\nBP,2020,1\nTotal,2020,2\nBP,2021,4\nTotal,2021,9\nBP,2022,3\n",
        "season,x\n2009-10,1\n2010-11,2\n2011-12,4\n",
        "x,tags\n1,a;b\n2,c;d\n",
        "age,version\n50-,1.2.10\n65,1.3.11\n70,2.0.12\n40-,2.1.12\n30-,2.2.10\n",
    ],
)
def test_odd_but_clean_files_read_as_in_pandas(text):
    assert_frame_equal(read(text), pd.read_csv(io.StringIO(text)))


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["12.5", "3.25"], [12.5, 3.25]),  # semicolons do not make the mark a comma
        (["12,5", "1.234"], [12.5, 1234]),
        (["12.5", "1,234"], [12.5, 1234]),
        (["0,123", "1,234"], [0.123, 1.234]),
        (["1.234.567", "1.234"], [1234567, 1234]),
        (["1 234,5", "1\u202f000"], [1234.5, 1000]),
        (["1'234.5", "12,34,567"], [1234.5, 1234567]),
        (["−1.5", "(2.5)", "3.5-", "１２", "1e-3", "-inf"], [-1.5, -2.5, -3.5, 12, 1e-3, -np.inf]),
        (["$1,200.50", "-$3", "($4.00)", "5"], [1200.5, -3, -4, 5]),
        (["12,5 %", "7 %", "0"], [12.5, 7, 0]),
        (["1", ".", "n.a.", ".b", "None", "NA"], [1] + [np.nan] * 5),
    ],
)
def test_the_values_decide_how_numbers_are_spelt(cells, expected):
    np.testing.assert_array_equal(column(*cells), expected)


def test_other_columns_settle_what_one_leaves_open():
    for text in ("a;b\n1.234;0,5\n2.000;1\n", 'a,b\n1.234,"0,5"\n2.000,1\n'):
        with pytest.warns(QFormulaWarning, match="'1.234' in line 2, which was read as 1234 only"):
            assert read(text)["a"].tolist() == [1234, 2000]
        assert read(text, decimal=",")["a"].tolist() == [1234, 2000]
    assert read("a;b\n1.234;0.5\n2.000;1\n")["a"].tolist() == [1.234, 2]
    text = "a,b\n03/04/2020,25/04/2020\n"
    with pytest.warns(QFormulaWarning, match="3 April 2020 only because.*dayfirst=True"):
        assert read(text)["a"][0] == pd.Timestamp("2020-04-03")
    assert read(text, dayfirst=True)["a"][0] == pd.Timestamp("2020-04-03")
    assert read("x\n1,5\n2,25\n")["x"].tolist() == [1.5, 2.25]
    assert read("x\n1,234.5\n2,345.5\n")["x"].tolist() == [1234.5, 2345.5]


@pytest.mark.parametrize(
    ("cell", "sep", "point", "comma"),
    [("1,234", ";", 1234, 1.234), ('"1,234"', ",", 1234, 1.234), ("1.234", "\t", 1.234, 1234)],
)
def test_an_ambiguous_number_shows_both_readings(cell, sep, point, comma):
    message = f'line 3.* {point} with decimal=".", and {comma} with decimal=","'
    with pytest.raises(DataError, match=message):
        column("950", cell, sep=sep)
    assert column("950", cell, sep=sep, decimal=".")[1] == point
    assert column("950", cell, sep=sep, decimal=",")[1] == comma
    assert column("950", cell, sep=sep, thousands=",")[1] == point


@pytest.mark.parametrize(
    "spelling",
    ["%d/%m/%Y", "%m/%d/%y", "%d.%m.%Y", "%Y/%m/%d", "%d %b %Y", "%d-%b-%y", "%B %d, %Y", "%d%b%Y"],
)
@pytest.mark.parametrize("time", ["", " %H:%M", " %I:%M:%S %p"])
def test_dates_in_the_usual_spellings(spelling, time):
    dates = pd.to_datetime(["2020-03-04 00:30", "1999-12-31 12:05", "2001-05-01 17:00"])
    expected = dates if time else dates.normalize()
    assert column(*dates.strftime(spelling + time)).tolist() == expected.tolist()


def test_an_ambiguous_date_shows_both_readings():
    message = "3 April 2020 with dayfirst=True, and 4 March 2020 with dayfirst=False"
    with pytest.raises(DataError, match=message):
        column("01/01/2020", "03/04/2020")
    assert column("03/04/2020", dayfirst=True)[0].month == 4
    assert column("03/04/2020", dayfirst=False)[0].month == 3
    assert column("20200403", date_format={"x": "%Y%m%d"})[0] == pd.Timestamp("2020-04-03")


def test_times_keep_their_instant():
    assert column("2020-01-01T10:00+02:00")[0].hour == 10
    assert column("2020-01-01T10:00+02:00", "2020-07-01T10:00Z").dt.hour.tolist() == [8, 10]


@pytest.mark.parametrize("rows", [3, 1_000])
@pytest.mark.parametrize("code", ["00501", '"00501"', " 00501", "9007199254740993", "1" * 25])
def test_codes_survive_wherever_they_first_appear(rows, code):
    text = "day,id\n" + "01/31/2020,99501\n" * rows + f"02/01/2020,\n12/01/2020,{code}\n"
    found = read(text)["id"]
    assert (found[0], found.isna().sum(), found.iloc[-1]) == ("99501", 1, code.strip(' "'))


def test_codes_with_a_point_survive():
    assert column("001.0", "250.01").tolist() == ["001.0", "250.01"]


def test_what_the_first_rows_do_not_show_still_counts():
    assert column(*["7"] * 500, "2,5").iloc[-1] == 2.5
    assert column(*[""] * 500, "word").iloc[-1] == "word"
    with pytest.raises(DataError, match=r"'1\.000' in line 502"):
        column(*["7"] * 500, "1.000")


def test_long_columns_of_ids_and_times():
    times = pd.date_range("2020", periods=12_000, freq="min")
    table = pd.DataFrame({"id": [f"p{i}" for i in range(12_000)], "time": times})
    text = table.to_csv(index=False)
    assert_frame_equal(read(text), table, check_dtype=False)
    assert_frame_equal(read(text.replace("p7001,", " p7001 ,")), table, check_dtype=False)
    assert read(text.replace("p7001,", "NA,"))["id"].isna().sum() == 1
    with pytest.warns(QFormulaWarning, match="'soon' in line 7003"):
        read(text.replace(str(times[7001]), "soon"))


@pytest.mark.parametrize(
    ("text", "message", "settle", "rows"),
    [
        (TEXT.replace("980.25", "ca. 980"), "'ca. 980' in line 3", {"na_values": ["ca. 980"]}, 4),
        (TEXT.replace("980.25", '"980,25"'), "line 3.*other decimal", {"dtype": {"rent": str}}, 4),
        (TEXT.replace("980.25", "9%"), "'9%' in line 3", {"na_values": "9%"}, 4),
        (TEXT.replace("02-25", "02-30"), "02-30' in line 4", {"na_values": ["2021-02-30"]}, 4),
        (TEXT.replace("980.25", "#DIV/0!"), "line 3, read as missing", {"na_values": "#DIV/0!"}, 4),
        (TEXT + "Total,,,4331.5,11\n", r"line 6 .*'Total'.*skiprows=\[5\]", {"skiprows": [5]}, 4),
        (TEXT + ",,,4331.5,11\n", "line 6 holds the sums", {"skiprows": [5]}, 4),
        (f"{HEADER}\n,,,EUR,count\n{ROWS}", r"units.*skiprows=\[1\]", {"skiprows": [1]}, 4),
        ("c,x\nDE,1\nNA,2\nFR,3\n", "'NA' in line 3", {"dtype": {"c": str}}, 3),
        ('a,b\n1.5,"1,2"\n2.5,3\n', "points in 'a' and .*commas in 'b'", {"dtype": {"b": str}}, 2),
        ("g,x\na,1\nb,3\nMean,2\n", "line 4 is labelled 'Mean'", {"skiprows": [3]}, 2),
        ("g,y\nA,1\nB,2\nTotal,3\nC,4\nD,5\nTotal,9\n", r"=\[3, 6\]", {"skiprows": [3, 6]}, 4),
        ("g,y\nTotal,3\nA,1\nB,2\nTotal,9\nC,4\nD,5\n", r"=\[1, 4\]", {"skiprows": [1, 4]}, 4),
        ("g,y\nA,1\nA,2\nA sum,3\nB,4\nB,5\nB sum,9\n", "'A sum'", {"skiprows": [3, 6]}, 4),
        ("t,y\n2020Q1,1\n2020Q2,2\n2020Q5,4\n", "'2020Q5' in line 4", {"dtype": {"t": str}}, 3),
        ("born,x\n25/11/68,1\n", "a date in 2068", {"dtype": {"born": str}}, 1),
        ('x,y\n1,"a\n2,b"\n', "quotation mark in line 2", {"quotechar": None}, 2),
        ("x,x\n1,2\n", "'x.1'", {"header": 0, "names": ["x", "y"]}, 1),
        ("x;c\n1;Москва\n2;Казань\n".encode("cp1251"), "Москва", {"encoding": "cp1251"}, 2),
        ("x;c\n1;Łódź\n2;Wrocław\n".encode("cp1250"), "encoding=", {"encoding": "cp1250"}, 2),
        (TEXT.encode().replace("ö".encode(), b"\xf6"), "line 4", {"encoding": "latin1"}, 4),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_a_doubt_is_a_warning_that_a_keyword_settles(text, message, settle, rows):
    with pytest.warns(QFormulaWarning, match=message):
        read(text)
    assert len(read(text, **settle)) == rows


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TEXT.replace("980.25", "980,25"), r"line 3 has 6 fields, not 5.*skiprows=\[2\]"),
        (TEXT.replace("1250.5", "1250,5"), "line 2 has 6 fields"),
        ("Title\n\n" + TEXT.replace(",980.25", ""), "line 5 has 4 fields"),
        (TEXT.replace(",1\n", "\n").replace("00501", "1,00501"), "line 3 has 4 fields"),
        (TEXT[:-12], "line 5 has 3 fields"),
        ('x,y\n1,"a\nb"\n2\n3,c\n', "line 4 has 1 field,"),
        ("x,y\n1,5,2\n3,5,4\n", "line 2 has 3 fields"),
        (TEXT.replace("São", '"São'), "quotation mark in line 3"),
        (ROWS, "line 1 .* header=0.*header=None"),
        ("1,2,3\n4,5,6\n", "may be the header or a row of data"),
        (HEADER, "no rows of data"),
        ("\n \n", "is empty"),
        ("<!DOCTYPE html><p>Not found", "web page"),
        ('[{"x": 1}]', "JSON"),
        (bytes(range(256)), "not a CSV"),
        (gzip.compress(TEXT.encode())[:-9], "damaged"),
        (zipped("a.csv", "b.csv"), "'a.csv', 'b.csv'"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_a_broken_file_names_the_cause(text, message):
    with pytest.raises(DataError, match=message):
        read(text)


def test_keywords_override():
    assert_frame_equal(read(ROWS, names=list(TABLE)), TABLE)
    assert list(read(ROWS, header=None)) == ["v1", "v2", "v3", "v4", "v5"]
    assert_frame_equal(read("a,b,c,d,e\n" * 3 + TEXT, skiprows=2, header=1), TABLE)
    assert_frame_equal(read("a,b,c,d,e\n" * 300 + TEXT, header=300), TABLE)
    assert_frame_equal(read(TEXT.replace(",", "~"), sep="~"), TABLE)
    assert read(TEXT.replace("São", '"São'), quotechar=None)["city"][1] == '"São Paulo'
    assert read(TEXT, dtype={"zip": float})["zip"][0] == 1067
    assert read(TEXT, dtype=str).iloc[0].tolist() == ROWS.split("\n")[0].split(",")
    assert read(TEXT, na_values={"rooms": [5.0]})["rooms"].isna().tolist() == [0, 0, 0, 1]
    assert column("None", "Some", "NA").isna().tolist() == [False, False, True]
    assert read('"a" "b"\n"1" 5  "x y"\n"2" 6 "z" \n').iloc[0].tolist() == [1, 5, "x y"]


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"seperator": ";"}, TypeError, "seperator"),
        ({"sep": r"\s+"}, QFormulaError, "one character"),
        ({"decimal": ",", "thousands": ","}, QFormulaError, "another mark"),
        ({"encoding": "utf-9"}, QFormulaError, "unknown encoding"),
        ({"encoding": "ascii"}, DataError, "line 2 .* not valid ascii"),
        ({"date_format": {"day": "%Q"}}, QFormulaError, "'%Q' cannot be used"),
        ({"skiprows": -1}, QFormulaError, "skiprows must be"),
        ({"sheet_name": 0}, QFormulaError, "no meaning for a text file"),
        ({"dtype": {"zip": int}}, QFormulaError, "str or float"),
        ({"dtype": {"zap": str}}, DataError, "'zap', but the columns are"),
        ({"dtype": {"city": float}}, DataError, "'Zürich' in line 2"),
        ({"header": 0, "names": ["a"]}, DataError, "names= has 1"),
    ],
)
def test_bad_keywords_are_refused(options, error, message):
    with pytest.raises(error, match=message):
        read(TEXT, **options)


@settings(max_examples=80, derandomize=True, deadline=None)
@given(
    rows=st.lists(
        st.tuples(
            st.integers(-(10**9), 10**9),
            st.integers(-(10**7), 10**7),
            st.text('ab é,;"\t|', max_size=6).map("w{}z".format),
        ),
        min_size=1,
        max_size=3,
    ),
    sep=st.sampled_from(",;\t|"),
    marks=st.sampled_from([("", "."), ("", ","), (",", "."), (".", ","), (" ", ","), ("'", ".")]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    title=st.sampled_from(["", "A survey\n", "A survey, 2020\n\n"]),
)
def test_any_table_survives_any_dialect(rows, sep, marks, encoding, quoting, title):
    local = str.maketrans({",": marks[0], ".": marks[1]})
    file = io.StringIO()
    writer = csv.writer(file, delimiter=sep, quoting=quoting)
    writer.writerow(["price", "count", "word"])
    for cents, count, word in rows:
        writer.writerow(
            [f"{cents / 100:,.2f}".translate(local), f"{count:,}".translate(local), word]
        )
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "column 'count' .* only because other columns")
        found = read((title + file.getvalue()).encode(encoding))
    assert found.to_numpy().tolist() == [[cents / 100, count, word] for cents, count, word in rows]


@pytest.mark.parametrize("row", ["4  6", " 5 6", "4 5 "])
@pytest.mark.parametrize("position", [0, 1, 2])
def test_an_empty_cell_between_spaces_moves_no_value(row, position):
    rows = ["1 2 3", "7 8 9"]
    rows.insert(position, row)
    with pytest.raises(DataError, match=f"line {position + 2} has 2 fields, not 3.*write NA"):
        read("\n".join(["x y z", *rows, ""]))


def test_spaces_may_align_the_columns():
    assert read(" x  y\n 1  2\n10 20\n").to_dict("list") == {"x": [1, 10], "y": [2, 20]}


@pytest.mark.parametrize(
    ("freq", "spelling"),
    [("M", spelling) for spelling in ("%Y-%m", "%YM%m", "%m/%Y", "%b %Y", "%B %Y", "%Y-%b")]
    + [("Q", spelling) for spelling in ("%YQ%q", "%Y-q%q", "Q%q %Y")],
)
def test_months_and_quarters_become_periods(freq, spelling):
    periods = pd.period_range("1968-10", periods=20, freq=freq)
    found = column(*periods.strftime(spelling), "NA")
    assert found[:-1].tolist() == periods.tolist() and pd.isna(found.iloc[-1])


def test_a_long_column_of_months_becomes_periods():
    periods = pd.period_range("1950-01", periods=600, freq="M").repeat(20)
    assert (column(*periods.strftime("%b %Y")) == periods).all()


def test_a_title_above_a_single_row():
    assert list(read("A survey, 2020\n\nprice,count,word\n0,0,wz\n")) == ["price", "count", "word"]
