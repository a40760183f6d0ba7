"""The numbers in the names of a series, and the order that they give."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

from hsphr.importing.pictures.clocks import without_clocks

_UNIT = r"(?=[ _]?[nu\u00b5\u03bcmc]m(?![a-z]))"
# 1.25, 1,25 or 1p25; but a chain such as 1.3.2024 holds no decimals.
_DECIMAL = r"(?<!\d)(?<!\d[.,])\d+[.,p]\d+(?![.,]?\d)"
_NUMBER = re.compile(rf"((?:(?<!\d)[-+\u2212])?(?:{_DECIMAL}|\d+))")
_SPARSEST_COUNT = 1.5  # a counter may skip a few numbers

Numbers = list[list[float]]  # a row for each name


def series_of(name: str) -> str:
    """What the members of a numbered series share: frame_* for frame_2."""
    return _NUMBER.sub("*", name.casefold())


def with_first_numbered(names: Sequence[str]) -> list[str]:
    """Windows and Micro-Manager give a series' first file no number; here it gets one.

    frame.tif beside frame_1.tif may as well be a preview or their stack, and is left as it is.
    """
    names = [re.sub(r"\.ome$", "", name, flags=re.IGNORECASE) for name in names]
    endings: dict[tuple[str, str, str], list[int]] = {}
    for name in names:
        if found := re.fullmatch(r"(.*?)( ?\(|[-_ ])(\d+)(\)?)", name):
            endings.setdefault((found[1], found[2], found[4]), []).append(int(found[3]))
    numbered = {}
    for (base, before, after), numbers in endings.items():
        if min(numbers) == 2 or (min(numbers) == 1 and (after or "stack" in base.casefold())):
            numbered[base] = f"{base}{before}{min(numbers) - 1}{after}"
    return [numbered.get(name, name) for name in names]


def words_of(name: str) -> list[str | float]:
    words: list[str | float] = []
    for place, part in enumerate(_NUMBER.split(name.casefold())):
        words += [abs(_value(part))] if place % 2 else re.findall(r"[^\W_]+", part)
    return words


def counter_of(names: Sequence[str]) -> list[int] | None:
    """The number that counts a series, among others in its names such as a time or an exposure."""
    rest = without_clocks(with_first_numbered(names))[0]
    return _counter(_numbers(rest, []))


def in_order(names: Sequence[str], doubts: list[str] | None = None) -> list[int]:
    """The places of the names: by their counter, else their clock, else all of their numbers.

    Each reason why another order may be meant is added to `doubts`.
    """
    doubts = [] if doubts is None else doubts
    if len(names) < 2:
        return list(range(len(names)))
    rest, moments, clock_doubt = without_clocks(with_first_numbered(names))
    patterns = Counter(map(series_of, rest))
    if len(patterns) > 1:
        if max(patterns.values()) > 1:
            doubts.append("they are not all of one pattern")
        return _sorted(list(zip(map(_natural_key, rest), moments, strict=True)))
    numbers = _numbers(rest, doubts)
    plain = _sorted(list(zip(moments, numbers, strict=True)))
    if counter := _counter(numbers):
        if _sorted(counter) != plain:
            doubts.append("the number that counts them disagrees with another in their names")
        return _sorted(counter)
    doubts += [clock_doubt] if clock_doubt else []
    if len(set(map(tuple, numbers))) == len(names) and _sorted(numbers) != plain:
        doubts.append("their times disagree with their other numbers")
    return plain


def _sorted(keys: Sequence[Any]) -> list[int]:
    return sorted(range(len(keys)), key=keys.__getitem__)


def _natural_key(name: str) -> list[tuple[int, float, str]]:
    return [
        (0, abs(_value(part)), "") if place % 2 else (1, 0, part)
        for place, part in enumerate(_NUMBER.split(name))
        if part
    ]


def _numbers(names: Sequence[str], doubts: list[str]) -> Numbers:
    """Whether a hyphen is a minus, and a comma a decimal mark, shows only across the names."""
    found = [list(_NUMBER.finditer(name)) for name in names]
    if len(set(map(len, found))) != 1:
        return [[] for _ in names]
    columns: Numbers = []
    for column in zip(*found, strict=True):
        columns += _column(column, doubts)
    rows = [[column[row] for column in columns] for row in range(len(names))]
    joined = [re.findall(rf"(\d+)[-_](\d+){_UNIT}", name) for name in names]
    if all(joined):
        as_decimals = [float(".".join(pairs[-1])) for pairs in joined]
        if _sorted(as_decimals) != _sorted([tuple(map(int, pairs[-1])) for pairs in joined]):
            doubts.append("a length such as 1_25mm may be meant as 1.25")
    return rows


def _column(found: Sequence[re.Match[str]], doubts: list[str]) -> Numbers:
    """One number of each name; or two, where 1.1 and 1.10 show that they are not decimals."""
    # The hyphen of frame-1, frame-2 only separates. That of z-1, z0 is a minus.
    hyphens = [match[0][0] == "-" for match in found]
    after_mark = found[0].string[: found[0].start()].endswith(("_", "=", "(", "/", "\\"))
    separates = all(hyphens) and not after_mark
    values = [abs(_value(match[0])) if separates else _value(match[0]) for match in found]
    parts = [re.split("[.,p]", match[0]) for match in found]
    if any(len(pair) == 1 for pair in parts) or min(values) < 0:
        return [values]
    pairs = [(abs(_value(whole)), int(rest)) for whole, rest in parts]
    if len(set(values)) < len(set(pairs)):
        return [[pair[0] for pair in pairs], [pair[1] for pair in pairs]]
    has_unit = re.match(_UNIT, found[0].string[found[0].end() :])
    if not has_unit and "." not in found[0][0] and _sorted(values) != _sorted(pairs):
        doubts.append(f"{found[0][0]} and its like were taken as decimals, and may be two numbers")
    return [values]


def _counter(numbers: Numbers) -> list[int] | None:
    for place, column in enumerate(zip(*sorted(numbers), strict=True)):
        each_once = len(set(column)) == len(numbers) and all(isinstance(n, int) for n in column)
        dense = max(column) - min(column) < _SPARSEST_COUNT * len(numbers)
        rolls_over = sum(one > other for one, other in pairwise(column)) == 1  # as seconds do
        if each_once and dense and not rolls_over:
            return [int(row[place]) for row in numbers]
    return None


def _value(number: str) -> float:
    number = re.sub("[,p]", ".", number).replace("\u2212", "-")
    return float(number) if "." in number else int(number)
