"""Zones, intervals, the repeated hour, and rows that are commented out."""

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from papers import InputError, InputWarning, read_readings
from papers.files.times import read_times

REST = "measurement_type,element_type,element,value,std_dev"


@pytest.fixture
def read(tmp_path):
    def from_lines(*lines, **options):
        (tmp_path / "r.csv").write_text("\n".join(lines), encoding="utf-8")
        return read_readings(tmp_path / "r.csv", **options)

    return from_lines


@pytest.fixture
def times(read):
    def of(*stamps, meters=(0,), **options):
        rows = [f"{stamp},v,bus,{bus},1,0.01" for stamp in stamps for bus in meters]
        return read(f"time,{REST}", *rows, **options)["time"].tolist()

    return of


@given(
    st.sampled_from([-660, -570, -300, -210, 0, 60, 330, 345, 840]),
    st.sampled_from(["UTC", " UTC", " gmt", " UTC ", " (UTC", " ", ":00"]),
    st.sampled_from(["{}{:02}:{:02}", "{}{:02}{:02}"]),
)
def test_an_offset_counts_east_of_greenwich(minutes, prefix, form):
    offset = form.format("-" if minutes < 0 else "+", *divmod(abs(minutes), 60))
    text = f"2026-01-05 10:07{prefix}{offset}" + ")" * ("(" in prefix)
    expected = pd.Timestamp("2026-01-05 10:07Z") - pd.Timedelta(minutes=minutes)
    assert read_times([text], None)[text] == expected


@pytest.mark.parametrize(
    ("stamp", "moment"),
    [
        ("05.01.2026 10:00 UTC+1", "09:00Z"),
        ("Mon Jan 05 2026 10:00:00 GMT+0530 (India Standard Time)", "04:30Z"),
        ("2026-01-05 10:00 Europe/Berlin", "09:00Z"),
        ("2026-01-05T04:00-05:00", "09:00Z"),
        ("2026-01-05 10:00-05:00", "15:00Z"),
        ("2026-01-05 10:00-10:15", "10:00"),
        ("2026-01-05 10:00 -10:15", "10:00"),
        ("2026-01-05 04:00 – 05:00", "04:00"),
        ("2026-01-05 23:45-24:00", "23:45"),
        ("2026-01-05 10:00-10:15 UTC+1", "09:00Z"),
        ("05.01.2026 10:00 - 05.01.2026 10:15 (CET)", "09:00Z"),
        ("2026-01-05T10:00+01:00/PT15M", "09:00Z"),
        ("05.01.2026 10:00 - 05.01.2026 10:15 (CET/CEST)", "10:00"),
        ("2026-01-05 10:00 UTC-05:00", "15:00Z"),
        ("04.01.2026 24:00", "00:00"),
    ],
)
def test_zones_and_intervals(times, stamp, moment):
    assert times(stamp) == [pd.Timestamp(f"2026-01-05 {moment}")]


@pytest.mark.parametrize("step", ["15min", "1h"])
def test_a_column_shows_whether_it_holds_intervals_or_offsets(times, step):
    starts = pd.date_range("2026-01-05 02:00", periods=6, freq=step)
    assert times(*(f"{t:%F %R}-{t + starts.freq:%R}" for t in starts)) == [*starts]
    assert times(*(f"{t:%F %R}-05:00" for t in starts)) == [*starts.tz_localize("EST")]


@pytest.mark.parametrize(
    ("stamps", "message"),
    [
        (["2026-01-05 04:00-05:00"], "may be an interval, or a time with an offset"),
        (["2026-01-05 10:00-10:15", "2026-01-05 10:00-11:00"], "starts at the same time"),
        (["2026-01-05 10:00-10:15 PM"], "AM or PM"),
        (["2026-01-05 10:00 UTC+5.5"], "not a valid"),
        (["2026-01-05 10:00 CET+1"], "not a valid"),
        (["2026-01-05 10:00 BST"], "unknown zone BST"),
        (["25.10.2026 2A:00"], "not a valid"),
        (["2026-10-25 02:30 Europe/Berlin"], "skipped or repeated"),
    ],
)
def test_a_doubtful_time_is_refused(times, stamps, message):
    with pytest.raises(InputError, match=rf"row \d, column time: .*{message}"):
        times(*stamps)


@pytest.mark.parametrize(
    ("zone", "start"),
    [("Europe/Berlin", "2026-10-24 23:00Z"), ("America/Chicago", "2025-11-02 05:00Z")],
)
@pytest.mark.parametrize("step", ["15min", "1h"])
@pytest.mark.parametrize("order", ["by time", "by meter", "falling", "sorted"])
def test_the_repeated_hour_is_refused_or_divided(read, zone, start, step, order):
    moments = pd.date_range(start, pd.Timestamp(start) + pd.Timedelta("3h"), freq=step)
    rows = [(f"{t.tz_convert(zone):%F %R}", bus, t) for t in moments for bus in (0, 1)]
    rows = {
        "by time": rows,
        "by meter": sorted(rows, key=lambda row: row[1]),
        "falling": rows[::-1],
        "sorted": sorted(rows),
    }[order]
    lines = [f"time,{REST}", *(f"{local},v,bus,{bus},1,0.01" for local, bus, _ in rows)]
    with pytest.raises(InputError, match=r"row \d+, column time: .*summer time"):
        read(*lines)
    assert read(*lines, timezone=zone)["time"].tolist() == [row[2] for row in rows]


def test_the_rows_order_serves_where_a_reading_is_missing(times):
    local = [f"2026-10-25 {clock}" for clock in ("01:30", "02:00", "02:30", "02:00", "03:00")]
    found = times(*local, timezone="Europe/Berlin")
    assert [f"{moment:%R}" for moment in found] == ["23:30", "00:00", "00:30", "01:00", "02:00"]
    with pytest.raises(InputError, match="does not tell which"):
        times(*local[:3], timezone="Europe/Berlin")


def test_whole_hours_across_a_change_of_the_clocks(times):
    spring = times(
        *(f"2026-03-29 {span}" for span in ("00:00-01:00", "01:00-03:00", "03:00-04:00"))
    )
    assert [(moment.hour, moment.tz) for moment in spring] == [(0, None), (1, None), (3, None)]
    spans = ("01:00-02:00", "02:00-02:00", "02:00-03:00", "03:00-04:00")
    autumn = times(*(f"2026-10-25 {span}" for span in spans), timezone="Europe/Berlin")
    assert [moment.hour for moment in autumn] == [23, 0, 1, 2]
    offsets = times("2026-11-01 01:00-04:00", "2026-11-01 01:00-05:00")
    assert [moment.hour for moment in offsets] == [5, 6]


def test_an_empty_time_beside_a_date_is_not_midnight(read):
    with pytest.raises(InputError, match="row 3, column time: '' is empty"):
        read(f"date,time,{REST}", "2026-01-05,10:00,v,bus,0,1,1", "2026-01-05,,v,bus,0,1,1")


def test_twin_meters_are_no_repeated_hour(times):
    assert len(times("2026-10-25 01:00", "2026-10-25 02:00", meters=(0, 0))) == 4
    assert len(times("2026-06-01 02:00", meters=(0, 0))) == 2


def test_a_zone_is_checked(times):
    with pytest.raises(InputError, match="unknown timezone"):
        times("2026-01-05 10:00", timezone="../Berlin")
    with pytest.raises(InputError, match=r"row 2, .* skip 2026-03-29 02:30"):
        times("2026-03-29 02:30", timezone="Europe/Berlin")
    with pytest.warns(InputWarning, match="timezone is not used"):
        times(7, timezone="UTC+1")


@pytest.mark.filterwarnings("ignore:these columns")
@pytest.mark.parametrize("mark", ["#", "# ", "  ##"])
@pytest.mark.parametrize(("title", "cell"), [("name", "N"), ("time", "2026-01-05"), ("no", "7")])
def test_a_row_that_is_commented_out_is_left_out_and_named(read, mark, title, cell):
    with pytest.warns(InputWarning, match="row 3 left out: commented out"):
        table = read(f"{title},{REST}", f"{cell},v,bus,0,1,0.01", f"{mark}{cell},v,bus,0,9,0.01")
    assert table["value"].tolist() == [1]


def test_a_name_may_be_a_number_sign_and_a_number(read):
    with pytest.warns(InputWarning, match="start a meter's name in row 3"):
        assert len(read(f"name,{REST}", "North,v,bus,0,1,0.01", "#2,v,bus,1,1,0.01")) == 2
    with pytest.warns(InputWarning, match="row 3 left out"):
        assert len(read(f"name,{REST}", "1,v,bus,0,1,0.01", "#2,v,bus,1,1,0.01")) == 1


@pytest.mark.parametrize(
    ("title", "hour"), [("Time (UTC+1)", 9), ("utc_timestamp", 10), ("time [Europe/Berlin]", 9)]
)
def test_a_header_may_give_the_zone(read, title, hour):
    table = read(f"{title},{REST}", "2026-01-05 10:00,v,bus,0,1,0.01")
    assert table["time"].tolist() == [pd.Timestamp(2026, 1, 5, hour, tz="UTC")]


def test_a_plain_time_goes_before_one_with_a_zone(read):
    with pytest.warns(InputWarning, match=r"not used: time \(UTC\)"):
        table = read(f"time (UTC),time,{REST}", "2026-01-05 09:00,2026-01-05 10:00,v,bus,0,1,0.01")
    assert table["time"].tolist() == [pd.Timestamp("2026-01-05 10:00")]


def test_a_comment_changes_no_other_row(read):
    old_header = "# measurement_type,element_type,element,std_dev,value,name"
    table = read(old_header, REST, '# see,"note', "v,bus,0,1,0.01", '# 5" pipe', "v,bus,1,2,0.01")
    assert table["value"].to_dict() == {4: 1, 6: 2}
    assert read(f"# {REST}", "v,bus,0,1,0.01")["value"].tolist() == [1]
    assert read(f"# {REST}".replace(",", " "), "v bus 0 1 0.01")["value"].tolist() == [1]


def test_an_error_of_a_spreadsheet_is_no_comment(read):
    assert len(read("value,type,element_type,element,sigma", "#N/A,v,bus,0,0.01")) == 1
