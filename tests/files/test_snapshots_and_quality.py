"""A series never passes for one snapshot, nor a bad reading for a good one, in any container."""

import warnings
from datetime import datetime
from functools import cache

import openpyxl
import pandas as pd
import pytest
import xlsxwriter

import papers
from papers import InputError, InputWarning
from papers.files import sheets

TIMES = [pd.Timestamp("2026-03-01 03:00"), pd.Timestamp("2026-03-02 12:00")]
pytestmark = pytest.mark.filterwarnings("ignore::papers.InputWarning")


@cache
def grid():
    return papers.prepare(papers.read_network("case9"))


@cache
def series():
    """The second snapshot has a fifth less load."""
    net, parts = papers.read_network("case9"), []
    for moment in TIMES:
        parts.append(papers.simulate_readings(net, seed=moment.day).assign(time=moment))
        net.load["p_mw"] *= 0.8
    return pd.concat(parts, ignore_index=True).drop(columns=["true_value", "gross_error"])


def snapshot():
    return series()[series()["time"] == TIMES[0]].drop(columns="time")


@pytest.fixture(params=["frame", "csv", "long csv", "xlsx", "parquet", "streamed"])
def estimate(request, tmp_path, monkeypatch):
    def of(table):
        form, path = request.param, tmp_path / "readings"
        index = not isinstance(table.index, pd.RangeIndex)
        if form == "frame":
            return grid().estimate(table)
        if form == "long csv":  # Arrow splits it.
            monkeypatch.setattr(sheets, "SMALL_TEXT", 1000)
        if form == "xlsx":
            table.to_excel(path := path.with_suffix(".xlsx"), index=index, merge_cells=False)
        else:
            (table.to_parquet if form == "parquet" else table.to_csv)(path, index=index)
        if form == "streamed":
            [result] = grid().estimates(path)
            return result
        return grid().estimate(papers.read_readings(path))

    return of


def as_text(table, form):
    return table["time"].dt.strftime(form)


PLAIN = {
    "timestamp": lambda t: t.rename(columns={"time": "timestamp"}),
    "capitals": lambda t: t.rename(columns=str.upper),
    "synonyms": lambda t: t.rename(columns={"std_dev": "sigma", "measurement_type": "type"}),
    "ts": lambda t: t.rename(columns={"time": "ts"}),
    "ts and no names": lambda t: t.rename(columns={"time": "ts"}).drop(columns="name"),
    "ts and a name a row": lambda t: t.rename(columns={"time": "ts"}).assign(name=t.index),
    "text": lambda t: t.assign(time=as_text(t, "%d.%m.%Y %H:%M"))[::-1].reset_index(drop=True),
    "Zeit": lambda t: t.assign(Zeit=as_text(t, "%d.%m.%Y %H:%M")).drop(columns="time"),
    "date and time": lambda t: t.assign(date=as_text(t, "%F"), time=as_text(t, "%H:%M")),
    "date beside a whole time": lambda t: t.assign(date=as_text(t, "%F")),
    "index": lambda t: t.set_index("time"),
    "unnamed index": lambda t: t.set_index("time").rename_axis(None),
    "two levels": lambda t: t.set_index(["time", "name"]),
}


@pytest.mark.parametrize("spelling", PLAIN)
def test_a_time_that_is_plain_to_see_is_used(estimate, spelling):
    result, expected = estimate(PLAIN[spelling](series())), grid().estimate(series())
    assert result.times == TIMES
    pd.testing.assert_frame_equal(result.buses, expected.buses, check_index_type=False, atol=1e-6)
    assert result.at("2026-03-02 12:00").causes.equals(result.at(TIMES[1]).causes)


MERGED = {
    "no time": lambda t: t.drop(columns="time"),
    "no names": lambda t: t.drop(columns=["time", "name"]),
    "few values change": lambda t: pd.concat(
        [snapshot(), snapshot().assign(value=lambda s: s["value"] + (s.index % 10 == 0))],
        ignore_index=True,
    ),
    "empty": lambda t: t.assign(time=None),
    "a number": lambda t: t.assign(scan=t["time"].dt.day).drop(columns="time"),
    "two columns of dates": lambda t: t.assign(end=t["time"]).rename(columns={"time": "start"}),
    "too coarse": lambda t: t.assign(hour=t["time"].dt.hour, time="2026-03-01"),
    "a later one": lambda t: pd.concat(
        [snapshot().assign(time=0), t.assign(time=1)], ignore_index=True
    ),
    "a name a row": lambda t: (
        pd.concat([t.assign(value=t["value"] + k / 1000) for k in range(3)], ignore_index=True)
        .drop(columns=["time", "name"])
        .assign(name=lambda all_rows: all_rows.index)
    ),
}


@pytest.mark.parametrize("spelling", MERGED)
def test_several_snapshots_at_one_time_are_refused(estimate, spelling):
    with pytest.raises(InputError, match=r"row \d+: most meters are read more than once"):
        estimate(MERGED[spelling](series()))


def test_a_second_snapshot_in_part_is_still_one_of_its_own(estimate):
    table = series().rename(columns={"time": "ts"}).head(len(snapshot()) + 18)
    assert estimate(table).times == TIMES


def test_twins_that_disagree_widely_need_a_time_to_say_so(estimate):
    table = series().drop(columns="time").assign(name=series().index)
    with pytest.raises(InputError, match="most places are read more than once"):
        estimate(table)
    assert len(estimate(table.assign(time=0)).snapshots) == 1


@pytest.mark.parametrize("labels", [["base", "2030"], ["1.1", "1.10"], ["t2", "t10"]])
def test_labels_in_a_frame_stay_as_they_are(labels):
    table = series().assign(time=series()["time"].map(dict(zip(TIMES, labels, strict=True))))
    assert grid().estimate(table.assign(date="2026-03-01")).times == labels


def test_a_frame_that_arrow_holds(tmp_path):
    table = series().assign(time=as_text(series(), "%F %T").astype("category"), quality=None)
    table = table.assign(tags=[["a"]] * len(table), remark=["Bad", *[""] * (len(table) - 1)])
    table.to_parquet(tmp_path / "readings")
    result = grid().estimate(pd.read_parquet(tmp_path / "readings", dtype_backend="pyarrow"))
    assert (result.times, result.measurements["used"].sum()) == (TIMES, len(table) - 1)


def test_observability_is_not_that_of_merged_snapshots():
    with pytest.raises(InputError, match="more than once"):
        grid().observability(series().drop(columns="time"))


def test_twin_meters_and_other_dates_are_one_snapshot(estimate):
    one = snapshot()
    twins = one.assign(name=one["name"] + " backup", value=one["value"] + one["std_dev"] / 2)
    dated = one.assign(installed=pd.date_range("2001-01-01", periods=len(one)))
    for table in (pd.concat([one, twins]), pd.concat([one, twins[:9]]).drop(columns="name"), dated):
        result = estimate(table.reset_index(drop=True))
        assert (result.times, result.measurements["used"].sum()) == ([], len(table))


def test_a_unit_is_checked_and_an_element_may_be_named(estimate):
    with pytest.raises(InputError, match="'kW' is not the unit"):
        estimate(snapshot().assign(unit="kW"))
    buses = snapshot().query("element_type == 'bus'").reset_index(drop=True)
    named = buses.assign(element_name=buses["element"] + 1).drop(columns="element")
    assert estimate(named).measurements["element"].tolist() == buses["element"].tolist()


@pytest.mark.parametrize(
    ("title", "good", "bad"),
    [
        ("quality", "Good", "Bad"),
        ("Quality Code", "GOOD", "Bad_CommunicationError"),
        ("data_quality", None, "questionable"),
        ("valid", True, False),
        ("isValid", 1, 0),
        ("bad_quality", False, True),
        ("Status (OPC) ", "in service", "Bad Input"),
        ("Güte", "Bad Ems", " BAD"),
    ],
)
def test_a_bad_quality_leaves_the_reading_out(estimate, title, good, bad):
    marked = series().index.isin([12, 100])
    table = series().assign(**{title: [bad if each else good for each in marked]})
    table.loc[marked, ["value", "std_dev"]] = -9999
    result, expected = estimate(table), grid().estimate(series()[~marked])
    assert result.measurements["used"].tolist() == (~marked).tolist()
    assert any(note.endswith("left out: the quality is bad") for note in result.warnings)
    pd.testing.assert_frame_equal(result.buses, expected.buses, check_index_type=False, atol=1e-6)
    assert grid().estimate(result.measurements).measurements["used"].sum() == (~marked).sum()


def test_a_bad_reading_needs_no_number_and_other_titles_are_no_quality(estimate):
    table = snapshot().astype({"value": str}).assign(quality="", inequality=3, valid_from=2020)
    table.loc[3, ["value", "quality"]] = "Bad"
    assert estimate(table).measurements["used"].sum() == len(table) - 1


def test_a_quality_code_is_not_guessed(estimate):
    with pytest.raises(InputError, match="column quality: '0' is no known quality"):
        estimate(snapshot().assign(quality=0))


@pytest.mark.parametrize("form", ["csv", "parquet"])
def test_a_wide_table_with_a_bad_quality_is_refused(tmp_path, form):
    snapshot().drop(columns="value").to_csv(meters := tmp_path / "meters.csv", index=False)
    wide = series().pivot(index="time", columns="name", values="value")

    def read(*qualities):
        getattr(wide.assign(**{"V bus 0.Quality": qualities}), f"to_{form}")(tmp_path / "wide")
        return papers.read_readings(tmp_path / "wide", meters=meters)

    assert len(read("Good", "")) == len(series())
    with pytest.raises(InputError, match=r"row 3, column V bus 0\.Quality: 'Bad'"):
        read("Good", "Bad")


HEADER = ["type", "element_type", "element", "value", "sigma", "time", "side", "remark"]


@pytest.mark.parametrize("column", ["D", "F", "H"])
def test_a_formula_without_a_value_is_refused_where_it_counts(tmp_path, column):
    book = openpyxl.Workbook()
    for row in (HEADER, ["v", "bus", 0, 1, 0.1, 1], ["v", "bus", 0, 1, 0.1, 2]):
        book.active.append(row)
    book.active[f"{column}3"] = "=1+1"
    book.save(tmp_path / "readings.xlsx")
    if column == "H":
        assert len(papers.read_readings(tmp_path / "readings.xlsx")) == 2
        return
    with pytest.raises(InputError, match=f"{column}3 has a formula with no saved value"):
        papers.read_readings(tmp_path / "readings.xlsx")


def test_the_zero_that_xlsxwriter_saves_for_a_formula_is_no_value(tmp_path):
    snapshot().assign(value="=1+1").to_excel(tmp_path / "r.xlsx", engine="xlsxwriter")
    with pytest.raises(InputError, match="F2 has a formula with no saved value"):
        papers.read_readings(tmp_path / "r.xlsx")


def test_a_formula_counts_as_its_saved_value(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "readings.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, HEADER[:-1])
        for row in (1, 3, 4):
            sheet.write_row(row, 0, ["v", "bus", 0, row, 0.1, row])
        sheet.write_formula("D4", "=1+1", value=2)
    assert papers.read_readings(tmp_path / "readings.xlsx")["value"].to_dict() == {2: 1, 4: 2, 5: 4}


@pytest.fixture
def read_time(tmp_path):
    def read(stamp, **options):
        path = tmp_path / "readings.csv"
        path.write_text(f"{','.join(HEADER[:6])}\nv,bus,0,1,0.1,{stamp} 10:00\n")
        with warnings.catch_warnings(action="error", category=InputWarning):
            return papers.read_readings(path, **options)["time"].item()

    return read


@pytest.mark.parametrize("stamp", ["26-03-01", "26/03/01", "26.03.01", "26-Mar-01", "26 Mar 01"])
def test_a_year_that_could_stand_first_needs_the_order(read_time, stamp):
    with pytest.raises(InputError, match=r"year first or last.*ymd"):
        read_time(stamp)
    with pytest.raises(InputError, match="year first or last"):
        grid().estimate(snapshot().assign(time=stamp))
    assert read_time(stamp, date_order="ymd") == datetime(2026, 3, 1, 10)
    assert read_time(stamp, date_order="dmy") == datetime(2001, 3, 26, 10)


@pytest.mark.parametrize(
    ("stamp", "day"),
    [("31.12.99", (1999, 12, 31)), ("03/15/26", (2026, 3, 15)), ("1.3.26", (2026, 3, 1))],
)
def test_a_year_that_cannot_stand_first(read_time, stamp, day):
    assert read_time(stamp) == datetime(*day, 10)
