"""A night's time points mostly warn of the same things, and each is said once."""

import re
from collections.abc import Iterable, Mapping

from hsphr.files.series import time_point_name, time_point_names


def warning_kind(warning: str) -> str:
    """The same for warnings that differ only in their figures."""
    return re.sub(r"([-+]?[0-9][.0-9]*( (s|min|h)\b)? ?)+", "", warning)


def grouped_warnings(by_index: Mapping[int, Iterable[str]]) -> list[str]:
    """Each kind once, after the time points that have it."""
    kinds: dict[str, dict[int, str]] = {}
    for index, warnings in by_index.items():
        for warning in warnings:
            kinds.setdefault(warning_kind(warning), {})[index] = warning
    lines = []
    for alike in kinds.values():
        first = min(alike)
        whose = f" (figures of {time_point_name(first)})" * (len(set(alike.values())) > 1)
        lines.append(f"{time_point_names(alike)}{whose}: {alike[first]}")
    return lines
