"""Dates and times of day in the names of a series."""

import re
from collections.abc import Sequence
from itertools import pairwise

_DATES = (  # the year first; then the year last, behind day and month in either order
    r"(?<!\d)(?P<year>(?:19|20)\d\d)([-_.]?)(?P<month>0[1-9]|1[0-2])\2(?P<day>[0-3]\d)",
    r"(?<!\d)(?P<day>[0-3]?\d)([-_.])(?P<month>[0-3]?\d)\2(?P<year>(?:19|20)\d\d)(?!\d)",
)
_TIME = re.compile(
    r"(?<!\d)([01]?\d|2[0-3])(?:([-_.:])([0-5]\d)\2|h([0-5]\d)m(?:in)?)([0-5]\d)(?!\d)"
    r"(\.\d+)?(?:[ _]?([ap])\.?m(?![a-z]))?"
)
_DAY_S = 86_400


def without_clocks(names: Sequence[str]) -> tuple[list[str], list[tuple[float, ...]], str | None]:
    """The names with "@" for a date or time that they all have, when each was, and any doubt."""
    rest = [name.casefold() for name in names]
    dates: list[tuple[float, ...]] = [()] * len(names)
    doubt = None
    for pattern in _DATES:
        if found := _in_all(re.compile(pattern), rest):
            rest = [_cut(match) for match in found]
            dates, doubt = _days(found)
            break
    times = _in_all(_TIME, rest)
    if not times:
        return rest, dates, doubt
    seconds = [_seconds(match) for match in times]
    if not dates[0] and _passes_midnight(seconds):
        doubt = "their times of day may run past midnight"
    moments = [(*date, time) for date, time in zip(dates, seconds, strict=True)]
    return [_cut(match) for match in times], moments, doubt


def _in_all(pattern: re.Pattern[str], names: list[str]) -> list[re.Match[str]]:
    """Its last match in each name, since a folder's name may hold one too; else nothing."""
    found = [list(pattern.finditer(name)) for name in names]
    return [matches[-1] for matches in found] if all(found) else []


def _cut(match: re.Match[str]) -> str:
    return f"{match.string[: match.start()]}@{match.string[match.end() :]}"


def _days(found: list[re.Match[str]]) -> tuple[list[tuple[float, ...]], str | None]:
    day_first = [tuple(map(float, match.group("year", "month", "day"))) for match in found]
    if found[0].start("year") < found[0].start("day"):
        return day_first, None
    month_first: list[tuple[float, ...]] = [(year, day, month) for year, month, day in day_first]
    possible = [days for days in (day_first, month_first) if max(day[1] for day in days) <= 12]
    orders = {tuple(sorted(range(len(found)), key=days.__getitem__)) for days in possible}
    doubt = "their dates may have the day or the month first" if len(orders) != 1 else None
    return (possible or [day_first])[0], doubt


def _seconds(match: re.Match[str]) -> float:
    hour, _, minute, lettered_minute, second, fraction, half = match.groups()
    hours = int(hour) % 12 + 12 * (half == "p") if half else int(hour)
    return 3600 * hours + 60 * int(minute or lettered_minute) + float(second + (fraction or ""))


def _passes_midnight(seconds: list[float]) -> bool:
    return any(b - a > _DAY_S / 2 for a, b in pairwise(sorted(seconds)))
