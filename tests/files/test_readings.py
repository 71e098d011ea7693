import csv
import io
import math
from datetime import UTC, datetime

import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from papers import InputError, InputWarning, read_readings
from papers.files import limits
from papers.files.tables import write_csv

HEADER = "name,measurement_type,element_type,element,side,value,std_dev"
CLEAN = f"{HEADER}\nSüd,v,bus,0,,1.06,0.004\nM2,p,line,3,from,-1234.5,1.5\nM3,q,bus,Nord,,2,0.25\n"
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture
def read(tmp_path):
    def from_content(content, **options):
        path = tmp_path / "readings.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_readings(path, **options)

    return from_content


def assert_clean(table):
    assert table.to_numpy().tolist() == [
        ["Süd", "v", "bus", 0, None, 1.06, 0.004],
        ["M2", "p", "line", 3, "from", -1234.5, 1.5],
        ["M3", "q", "bus", "Nord", None, 2.0, 0.25],
    ]


def workbook(**sheets):
    book, stream = openpyxl.Workbook(), io.BytesIO()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(stream)
    return stream.getvalue()


SPELLINGS = {
    "clean": CLEAN,
    "semicolons": EUROPEAN,
    "thousands": EUROPEAN.replace("1234", "1.234"),
    "spaced thousands": EUROPEAN.replace("-1234", "−1\u202f234"),
    "accounting": CLEAN.replace("-1234.5", '"(1,234.5)"'),
    "tabs": CLEAN.replace(",", "\t"),
    "sep line": f"sep=;\n{EUROPEAN}",
    "title": f'"Readings, March"\n\n{CLEAN}',
    "blank rows": CLEAN.replace("\n", "\n,,,,,,\n\n"),
    "windows": CLEAN.replace("\n", "\r\n"),
    "old mac": CLEAN.replace("\n", "\r"),
    "spaces": CLEAN.replace(",", " ,\xa0"),
    "capitals": CLEAN.replace(HEADER, HEADER.upper().replace("_", " ")).replace(",v,bus", ",V,Bus"),
    "float indices": CLEAN.replace(",3,", ",3.0,"),
    "full width": CLEAN.replace("1.06", "１．０６").replace(",line", ",ｌｉｎｅ"),
    "comment": f"{CLEAN}# exported\n{HEADER}\n",
    "decomposed": CLEAN.replace("ü", "u\u0308"),
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    "xlsx": workbook(notes=[["hello"]], data=[["Title"], [], *csv.reader(io.StringIO(CLEAN))]),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_every_spelling_gives_the_clean_table(read, spelling):
    assert_clean(read(SPELLINGS[spelling]))


@pytest.mark.parametrize("code_page", ["cp1252", "cp850", "mac_roman"])
def test_a_guessed_code_page_is_announced(read, code_page):
    with pytest.warns(InputWarning, match=code_page):
        assert_clean(read(CLEAN.encode(code_page)))


def test_a_given_encoding_is_used(read):
    table = read(CLEAN.replace("Süd", "Юг").encode("cp1251"), encoding="cp1251")
    assert table["name"].iloc[0] == "Юг"


def test_rows_are_numbered_as_in_the_file(read):
    assert read(f"Title\n\n{CLEAN}").index.tolist() == [4, 5, 6]


@pytest.mark.parametrize("empty", ["", "NaN", "#N/A", "-"])
def test_an_empty_value_is_not_zero(read, empty):
    assert math.isnan(read(CLEAN.replace("1.06", empty))["value"].iloc[0])


def test_a_name_made_of_digits_can_be_given(read):
    assert read(CLEAN.replace("element,", "element_name,"))["element"].iloc[0] == "0"


def test_an_unused_column_is_announced(read):
    with pytest.warns(InputWarning, match="not used: remark"):
        read(CLEAN.replace("std_dev", "std_dev,remark"))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("1.06", "high"), "row 2, column value: 'high' is not a number"),
        (EUROPEAN.replace("1,06", "1.060"), "row 2, column value: '1.060' is ambiguous"),
        (CLEAN.replace("1.06", '"1,060"'), "row 2, column value: '1,060' is ambiguous"),
        (CLEAN.replace("1.06", "1,06"), "row 2 has more cells"),
        (CLEAN.replace("M2", '"M2'), "row 3: a quotation mark is never closed"),
        (CLEAN.replace("std_dev", "accuracy"), "row 1 lacks the column std_dev"),
        (CLEAN.replace("name", "sigma"), "both name the column std_dev"),
        (f"{HEADER},unit\nM,p,bus,0,,1,1,kW", "row 2, column unit: 'kW'"),
        (f"{CLEAN}Total,,,,,12,\n", "row 5, column measurement_type"),
        (HEADER, "no readings"),
        ("", "empty"),
        (bytes(range(256)), "binary"),
        (CLEAN.replace("M2", "Öl").encode().replace(b"M3", b"\xe9"), "line 4 .* not UTF-8"),
        (b"PK\x03\x04 cut short", "damaged"),
        (workbook(a=[HEADER.split(",")], b=[HEADER.split(",")]), "sheets 'a' and 'b'"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_a_refusal_names_its_cause(read, content, message):
    with pytest.raises(InputError, match=f"readings.csv: .*{message}"):
        read(content)


def timed(*times):
    return f"{HEADER},time\n" + "".join(f'M,v,bus,0,,1,0.1,"{time}"\n' for time in times)


@pytest.mark.parametrize(
    "spelling",
    [
        "2026-03-14 13:05",
        "2026-03-14T13:05:00",
        "2026/3/14 13:05",
        "14.03.2026 13:05",
        "14.3.26 13:05",
        "14/03/2026 13:05",
        "3/14/2026 1:05 PM",
        "14-Mar-2026 13:05",
        "March 14, 2026 13:05",
        "20260314T130500",
    ],
)
def test_date_spellings(read, spelling):
    assert read(timed(spelling))["time"].tolist() == [datetime(2026, 3, 14, 13, 5)]


def test_one_clear_date_settles_the_order_of_all(read):
    assert read(timed("01/02/2026", "13/02/2026"))["time"].dt.month.tolist() == [2, 2]
    assert read(timed("01/02/2026"), date_order="mdy")["time"].dt.month.tolist() == [1]


def test_time_zones_name_one_instant(read):
    times = read(timed("2026-03-14 13:05+01:00", "2026-03-14T12:05Z"))["time"]
    assert set(times) == {datetime(2026, 3, 14, 12, 5, tzinfo=UTC)}


@pytest.mark.parametrize(
    ("times", "message"),
    [
        (["01/02/2026"], "row 2, column time: .* day or the month first"),
        (["13/02/2026", "02/13/2026"], "row 3, column time: .* not a valid date"),
        (["2026-13-02"], "row 2, column time: .* not a valid date"),
        (["2026-03-14", ""], "row 3, column time: '' is empty"),
        (["2026-03-14 13:05", "2026-03-14 13:05Z"], "row 3, column time: .* time zone"),
    ],
)
def test_a_doubtful_time_is_refused(read, times, message):
    with pytest.raises(InputError, match=message):
        read(timed(*times))


@given(st.lists(st.floats(-1e9, 1e9), max_size=5), st.sampled_from([".,", ",.", ", ", ".'"]))
def test_numbers_survive_any_pair_of_marks(tmp_path_factory, values, marks):
    values = [round(value, 3) for value in (*values, 1234.5)]
    cells = [f"{value:,.3f}".translate(str.maketrans(".,", marks)) for value in values]
    path = tmp_path_factory.mktemp("marks") / "readings.csv"
    path.write_text("\n".join([HEADER, *(f'A,p,bus,1,,"{cell}",1' for cell in cells)]))
    assert read_readings(path)["value"].tolist() == values


@pytest.mark.parametrize(
    ("limit", "content"),
    [
        ("MOST_READINGS_BYTES", CLEAN),
        ("MOST_BYTES", SPELLINGS["xlsx"]),
        ("MOST_METERS", CLEAN),
        ("MOST_ROWS_IN_MEMORY", CLEAN),
        ("MOST_ROWS", CLEAN),
        ("MOST_UNPACKED_BYTES", SPELLINGS["xlsx"]),
        ("MOST_ROWS", SPELLINGS["xlsx"]),
    ],
    ids=lambda value: value if str(value).startswith("MOST") else "",
)
def test_limits(read, monkeypatch, limit, content):
    monkeypatch.setattr(limits, limit, 2)
    with pytest.raises(InputError, match="limit"):
        read(content)


def test_written_text_is_no_formula_and_numbers_stay_numbers(tmp_path):
    write_csv(pd.DataFrame({"name": ["=1+1", "@x", "Süd"], "p": [-1.5] * 3}), tmp_path / "t.csv")
    table = pd.read_csv(tmp_path / "t.csv")
    assert table.to_dict("list") == {"name": ["'=1+1", "'@x", "Süd"], "p": [-1.5] * 3}


@pytest.mark.parametrize("header", ["clock", "Clock Name", "CLOCK_ID"])
def test_clocks_are_names_even_of_digits(read, header):
    rows = [f"A{k},va,bus,{k},,1.5,0.02,{clock}" for k, clock in enumerate([" GPS 1 ", "007", ""])]
    table = read("\n".join([f"{HEADER},{header}", *rows]))
    assert table["clock"].tolist()[:2] == ["GPS 1", "007"]
    assert pd.isna(table["clock"].iloc[2])
    assert "time" not in table
    assert "clock" not in read(CLEAN)
