"""Parquet files, wide tables, and long texts, which are read block by block."""

import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyarrow import parquet

from papers import InputError, InputWarning, read_readings
from papers.files import limits, long_table, sheets, text
from papers.files.table_writers import WRITERS
from papers.files.tables import write_csv

METERS = pd.DataFrame(
    {
        "name": ["V1", "P 1→2", "Q,2"],
        "measurement_type": ["v", "p", "q"],
        "element_type": ["bus", "line", "bus"],
        "element": [1, 0, 2],
        "side": [None, "from", None],
        "std_dev": [0.004, 1.0, 2.0],
    }
)
WIDE = 'time,V1,P 1→2,"Q,2"\n2026-03-01 00:00,1.01,20.5,-3\n2026-03-01 00:15,1.02,,4.25\n'
VALUES = [1.01, 20.5, -3, 1.02, np.nan, 4.25]


def long_readings(count):
    table = pd.concat([METERS] * count, ignore_index=True)
    times = pd.date_range("2026-03-13", periods=count, freq="15min").repeat(len(METERS))
    return table.assign(value=np.random.default_rng(0).normal(size=len(table)).round(6), time=times)


@pytest.fixture
def wide(tmp_path):
    def read(content, meters=METERS, **options):
        meters.to_csv(tmp_path / "meters.csv", index=False)
        if isinstance(content, str):
            (tmp_path / "wide").write_text(content, encoding="utf-8")
        else:
            content(tmp_path / "wide")
        return read_readings(tmp_path / "wide", meters=tmp_path / "meters.csv", **options)

    return read


def wide_frame():
    times = pd.date_range("2026-03-01", periods=2, freq="15min", name="time")
    return pd.DataFrame(np.reshape(VALUES, (2, 3)), times, METERS["name"].tolist())


def as_workbook(path):
    with path.open("wb") as file:
        wide_frame().to_excel(file, engine="openpyxl")


@pytest.mark.parametrize(
    "content",
    [
        WIDE,
        WIDE.replace("time,", ",", 1),
        WIDE.lower().replace("p 1", "p\xa01"),
        WIDE.replace("time,", "DateTime,", 1).replace("\n", "\r\n"),
        "Export of the historian\n\n" + WIDE + "# end\n\n",
        WIDE.replace("\n2026-03-01 00:15", "\n" + WIDE.split("\n")[0] + "\n2026-03-01 00:15"),
        "Date;Time;V1;P 1→2;Q,2\n2026-03-01;00:00;1,01;20,5;-3\n2026-03-01;00:15;1,02;#N/A;4,25\n",
        lambda path: wide_frame().to_parquet(path),
        lambda path: wide_frame().rename_axis(None).to_parquet(path),
        lambda path: wide_frame().astype(str).to_parquet(path),
        as_workbook,
    ],
)
def test_a_wide_table_gives_a_reading_for_each_cell(wide, content):
    table = wide(content)
    np.testing.assert_array_equal(table["value"], VALUES)
    assert table["time"].tolist() == wide_frame().index.repeat(3).tolist()
    for column in ("name", "measurement_type", "element", "std_dev"):
        assert table[column].tolist() == 2 * METERS[column].tolist()


def test_a_wide_reading_is_named_by_its_cell(wide):
    assert wide(WIDE).index.tolist() == ["B2", "C2", "D2", "B3", "C3", "D3"]


def test_no_column_and_no_meter_is_dropped_in_silence(wide):
    with pytest.warns(InputWarning) as caught:
        table = wide(WIDE.replace("V1", "V9"))
    assert ["V9" in str(caught[0].message), "V1" in str(caught[1].message)] == [True, True]
    assert table["name"].tolist() == 2 * ["P 1→2", "Q,2"]


@pytest.mark.parametrize(
    ("content", "meters", "message"),
    [
        (WIDE.replace("20.5", "twenty"), METERS, "row 2, column P 1→2"),
        (WIDE.replace("00:15", "00:00"), METERS, "row 3, column time: an earlier row"),
        (WIDE.replace("4.25", "4,25"), METERS, "row 3 has more cells"),
        (WIDE.replace("P 1→2", "V1"), METERS, "two columns are headed 'V1'"),
        ("V1\n1.0\n", METERS[:1], "lacks the column time"),
        ("time,a\n1,2\n", METERS, "names of the meters"),
        (WIDE.split("\n")[0], METERS, "no readings"),
        (WIDE, METERS.drop(columns="std_dev"), "meters.csv.*std_dev"),
        (WIDE, METERS.assign(name="V1"), "meters.csv: row 3, column name"),
        (WIDE, METERS.assign(std_dev=[1, None, 1]), "meters.csv: row 3, column std_dev"),
    ],
)
def test_a_faulty_wide_table_is_refused(wide, content, meters, message):
    with pytest.raises(InputError, match=message):
        wide(content, meters)


def test_a_wide_table_without_its_meters_is_told_so(tmp_path):
    (tmp_path / "wide.csv").write_text(WIDE, encoding="utf-8")
    with pytest.raises(InputError, match="--meters"):
        read_readings(tmp_path / "wide.csv")


def test_a_wide_table_across_the_end_of_summer_time(wide):
    hours = ["01:30", "02:00", "02:30", "02:00", "02:30", "03:00"]
    content = "time,V1\n" + "".join(f"2026-10-25 {hour},1\n" for hour in hours)
    times = wide(content, METERS[:1], timezone="Europe/Berlin")["time"]
    assert set(times.diff()[1:]) == {pd.Timedelta("30min")}
    with pytest.raises(InputError, match="timezone"):
        wide(content, METERS[:1])


@pytest.mark.parametrize(
    "stored",
    [
        lambda table: table,
        lambda table: table.astype({"name": "category", "element": "uint8", "side": "string"}),
        lambda table: table.astype({"element": float, "time": "datetime64[ms]"}),
        lambda table: table.astype({"value": str, "time": str}),
        lambda table: table.set_index("time"),
        lambda table: table.set_axis(table.index[::-1].tolist()),
    ],
)
def test_parquet_reads_as_csv_does(tmp_path, stored):
    table = long_readings(5)
    table.loc[4, "value"] = np.nan
    table.to_csv(tmp_path / "day.csv", index=False)
    stored(table).to_parquet(tmp_path / "day.parquet", row_group_size=4)
    ours, expected = (read_readings(tmp_path / f"day.{form}") for form in ("parquet", "csv"))
    pd.testing.assert_frame_equal(ours, expected)


def test_parquet_keeps_the_moment_of_a_zoned_time(tmp_path):
    table = long_readings(2)
    table["time"] = table["time"].dt.tz_localize("Asia/Tokyo")
    table.to_parquet(tmp_path / "day.parquet")
    assert read_readings(tmp_path / "day.parquet")["time"].tolist() == table["time"].tolist()


@pytest.mark.parametrize(
    ("column", "cells"),
    [
        ("value", [True, False, True]),
        ("value", [[1.0], [2.0], [3.0]]),
        ("value", [b"\xff", b"1", b"2"]),
        ("name", [[1], [2], [3]]),
    ],
)
def test_parquet_cells_of_the_wrong_kind_are_refused(tmp_path, column, cells):
    table = pa.Table.from_pandas(long_readings(1).drop(columns=column))
    parquet.write_table(table.append_column(column, pa.array(cells)), tmp_path / "day.parquet")
    with pytest.raises(InputError, match=f"column {column}|cannot be read"):
        read_readings(tmp_path / "day.parquet")


def test_a_cut_parquet_file_is_refused(tmp_path):
    (tmp_path / "day.parquet").write_bytes(long_readings(5).to_parquet()[:-20])
    with pytest.raises(InputError, match="damaged or incomplete Parquet"):
        read_readings(tmp_path / "day.parquet")


ODD_LINES = [
    "",
    ",,,,,,,",
    "# a remark",
    '# it said "so',
    "# V1,v,bus,1,,0.004,1.0,2026-03-13 00:00:00",
    "#12,v,bus,1,,0.004,1.0,2026-03-13 00:00:00",
    "name,measurement_type,element_type,element,side,std_dev,value,time",
    '"two\nlines",v,bus,1,,0.004,1.0,2026-03-13 00:00:00',
    ' V1 , "v",bus,1,,0.004, 1.5 ,2026-03-13 00:00:00',
    "V1,v,bus,1,,0.004,1.0,2026-03-13 00:00:00,more",
    "V1,v,bus,1,,0.004,1.0",
    "V1,x,bus,1,,0.004,1.0,2026-03-13 00:00:00",
    *(
        f"V1,v,bus,1,,0.004,{cell},2026-03-13 00:00:00"
        for cell in (
            "",
            "NaN",
            "inf",
            "1e999",
            "1e-3",
            "+1",
            "\u22121",
            "0x10",
            "1_0",
            '"1,5"',
            "1.",
        )
    ),
]


def outcome(path):
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            return read_readings(path).to_csv(), [str(each.message) for each in caught]
        except InputError as error:
            return str(error)


@pytest.mark.parametrize("line", ODD_LINES)
@pytest.mark.parametrize("end", ["\n", "\r\n"])
def test_blocks_read_as_single_rows_do(tmp_path, monkeypatch, line, end):
    lines = long_readings(40).to_csv(index=False).splitlines()
    lines.insert(70, line)
    (path := tmp_path / "day.csv").write_bytes((end.join(lines) + end).encode())
    expected, blocks, by_column = outcome(path), [], long_table.LongTable._by_column
    monkeypatch.setattr(sheets, "HEADER_WITHIN_ROWS", 2)
    monkeypatch.setattr(sheets, "SMALL_TEXT", 100)
    monkeypatch.setattr(text, "BLOCK_BYTES", 700)
    monkeypatch.setattr(
        long_table.LongTable, "_by_column", lambda *given: blocks.append(1) or by_column(*given)
    )
    assert outcome(path) == expected
    assert blocks


def test_the_limits_lie_above_a_day_of_a_large_grid(tmp_path, monkeypatch):
    day = 91_919 * 24 * 60
    assert day < limits.MOST_ROWS
    assert 100 * day < limits.MOST_READINGS_BYTES
    long_readings(5).to_parquet(tmp_path / "day.parquet")
    monkeypatch.setattr(limits, "MOST_ROWS_IN_MEMORY", 10)
    with pytest.raises(InputError, match="papers estimate"):
        read_readings(tmp_path / "day.parquet")


cells = st.tuples(st.text(), st.floats(), st.integers(-9, 9), st.booleans())


@given(st.lists(cells, min_size=2, max_size=8))
def test_a_table_written_in_pieces_is_the_whole_one(tmp_path_factory, rows):
    folder = tmp_path_factory.mktemp("tables")
    table = pd.DataFrame(rows, columns=["name", "value", "element", "bad"])
    table["name"] = "=" + table["name"].str.replace("\0", "")
    with ThreadPoolExecutor(2) as threads:
        for form, make in WRITERS.items():
            writer = make(folder / form, threads)
            writer.add(table[:1])
            writer.add(table[1:])
            assert not writer.path.exists()
            writer.finish()
    write_csv(table, folder / "whole")
    ours, whole = (pd.read_csv(folder / n, float_precision="round_trip") for n in ("csv", "whole"))
    pd.testing.assert_frame_equal(ours, whole, check_exact=True)
    pd.testing.assert_frame_equal(pd.read_parquet(folder / "parquet"), table, check_exact=True)
