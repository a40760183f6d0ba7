from datetime import UTC, datetime, timedelta

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hsphr import HsphrError
from hsphr.timeseries.durations import duration_words, parse_interval
from hsphr.timeseries.repeated_warnings import grouped_warnings
from hsphr.timeseries.timetable import SeriesClock, next_due_s

TYPED = {
    **{"30": 30, "30s": 30, " 30 S ": 30, "2.5min": 150, "2,5 min": 150, "5m": 300, ".5h": 1800},
    **{
        "1h30m": 5400,
        "1 hour 30 minutes": 5400,
        "1:30:00": 5400,
        "500ms": 0.5,
        "0": 0,
        "1d": 86400,
    },
}
NONSENSE = (
    "",
    "s",
    "-5s",
    "nan",
    "inf",
    "1e3",
    "30x",
    "1h30",
    "30s1h",
    "1m1m",
    "1:30",
    "1,000s",
    "31d",
)


def test_intervals_are_read_as_people_type_them():
    assert {text: parse_interval(text) for text in TYPED} == TYPED


@pytest.mark.parametrize("text", NONSENSE)
def test_nonsense_is_refused(text):
    with pytest.raises(HsphrError, match="--every is"):
        parse_interval(text)


@given(st.floats(0.01, 1e6))
def test_a_duration_as_it_is_told_can_be_typed(seconds):
    assert parse_interval(duration_words(seconds)) == pytest.approx(seconds, rel=0.01, abs=0.001)


@given(st.integers(10, 10**7), st.integers(0, 9999), st.floats(0, 0.8))
def test_a_delay_is_not_handed_on(every_ms, step, late_share):
    every_s = every_ms / 1000
    recorded_s = round((step + late_share) * every_s, 3)
    assert next_due_s(recorded_s, every_s) == pytest.approx((step + 1) * every_s, rel=1e-12)


@pytest.mark.parametrize(("hours_ago", "elapsed_s"), [(2, 7260), (-1, 65)])
def test_a_break_is_counted_and_time_never_runs_back(hours_ago, elapsed_s):
    started = (datetime.now(UTC) - timedelta(hours=hours_ago)).isoformat()
    assert elapsed_s <= SeriesClock.resumed(started, 60, lasted_s=5).now_s() < elapsed_s + 30


def test_warnings_that_differ_in_figures_are_told_once():
    warnings = {0: ["2 s late, busy"], 1: ["1 min 5 s late, busy", "Dark."], 3: ["9 s late, busy"]}
    assert grouped_warnings(warnings) == [
        "t0000 to t0001, t0003 (figures of t0000): 2 s late, busy",
        "t0001: Dark.",
    ]
