"""JCAMP-DX spectra: pairs of numbers, and rows of ordinates in all the standard's compressions."""

import re
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from instrument.errors import InstrumentError
from instrument.formats.tables.number_table import MOST_CELLS, NumberTable, Values

_DATA_LABELS = ("XYDATA", "XYPOINTS")
_SIGNS_AND_DIGITS = [*map(str, range(10)), *(f"-{digit}" for digit in range(1, 10))]
# A letter stands for a sign and a first digit: of a value, a difference, or a count of repeats.
_VALUE = dict(zip("@ABCDEFGHIabcdefghi", _SIGNS_AND_DIGITS, strict=True))
_DIFFERENCE = dict(zip("%JKLMNOPQRjklmnopqr", _SIGNS_AND_DIGITS, strict=True))
_REPEATS = dict(zip("STUVWXYZs", _SIGNS_AND_DIGITS[1:], strict=False))
_PLAIN = r"[-+]?(?:\d+(?:\.\d*)?|\.\d+)"
_PLAIN_TOKEN = re.compile(rf"{_PLAIN}(?:[eE][-+]?\d+)?|[^\s,;]", re.ASCII)
_PACKED_TOKEN = re.compile(rf"[@%A-Za-s][\d.]*|{_PLAIN}(?:[eE][-+]\d+)?|[^\s,;]", re.ASCII)


@dataclass
class _Block:
    labels: dict[str, str] = field(default_factory=dict)
    lines: dict[int, str] = field(default_factory=dict)  # of data, by their numbers from 1

    def number(self, label: str, default: float | None = None) -> float:
        text = self.labels.get(label, "")
        if not text and default is not None:
            return default
        if not re.fullmatch(rf"{_PLAIN}([eE][-+]?\d+)?", text.replace(",", ".")):
            raise ValueError(f"##{label} is '{text[:20]}', and must be a number")
        return float(text.replace(",", "."))


def is_jcamp(lines: list[str]) -> bool:
    return any(re.match(r"\s*##\s*(XY ?DATA|XY ?POINTS|JCAMP.?DX)\s*=", x, re.I) for x in lines)


def read_jcamp(path: Path, lines: list[str]) -> NumberTable:
    """Several spectra on one axis become columns, named by their titles."""
    blocks = _blocks(lines)
    if not blocks:
        raise InstrumentError(
            f"{path} is JCAMP-DX without ##XYDATA or ##XYPOINTS: peak tables and NTUPLES are not "
            "read. Export the spectrum as CSV."
        )
    try:
        with np.errstate(all="ignore"):
            spectra = [_spectrum(block) for block in blocks]
    except ValueError as error:
        raise InstrumentError(f"{path} is not sound JCAMP-DX: {error}. Export it again.") from error
    axis = spectra[0][0]
    if any(not np.array_equal(x, axis) for x, _ in spectra[1:]):
        raise InstrumentError(f"{path} holds {len(blocks)} spectra. Export one on its own.")
    names = [
        f"{block.labels.get('TITLE', '') * (len(blocks) > 1)} {block.labels.get('YUNITS', '')}"
        for block in blocks
    ]
    values = np.column_stack([axis, *(y for _, y in spectra)])
    return NumberTable(
        path,
        names=[name.strip()[:200] for name in (blocks[0].labels.get("XUNITS", ""), *names)],
        preamble=f"XUNITS={blocks[0].labels.get('XUNITS', '')[:200]}",
        cells=[[""] * values.shape[1]] * len(values),
        values=values,
        line_numbers=[next(iter(blocks[0].lines))] * len(values),
    )


def _blocks(lines: list[str]) -> list[_Block]:
    blocks, label = [_Block()], ""
    for number, line in enumerate(lines, start=1):
        line = line.partition("$$")[0].strip()
        if line.startswith("##"):
            label, _, value = line[2:].partition("=")
            label = re.sub(r"[\s/_-]", "", label).upper()
            if label == "TITLE" and (blocks[-1].lines or label in blocks[-1].labels):
                blocks.append(_Block())
            blocks[-1].labels[label] = value.strip()
        elif line and label in _DATA_LABELS:
            blocks[-1].lines[number] = line
    return [block for block in blocks if block.lines]


def _spectrum(block: _Block) -> tuple[Values, Values]:
    # Against the standard, some programs follow the PC's decimal comma: "450,00, 0,001".
    if all(re.search(r"\d,\d.*\s", line[:80]) and "." not in line for line in block.lines.values()):
        pairs = all(re.fullmatch(r"([^\s,]+,[^\s,]+\s*)+", x[:80]) for x in block.lines.values())
        if not pairs or "++" in block.labels.get("XYDATA", ""):
            block.lines = {n: re.sub(r"(?<=\d),(?=\d)", ".", x) for n, x in block.lines.items()}
    if "++" in block.labels.get("XYDATA", ""):
        y = np.array(_ordinates(block))
        x = np.linspace(block.number("FIRSTX"), block.number("LASTX"), len(y))
    else:
        rows = [_plain_numbers(number, line) for number, line in block.lines.items()]
        for number, row in zip(block.lines, rows, strict=True):
            if len(row) % 2:
                raise ValueError(f"line {number} does not hold pairs of numbers")
        x, y = np.concatenate(rows).reshape(-1, 2).T
        x = x * block.number("XFACTOR", 1)
    if len(y) != (stated := block.number("NPOINTS", len(y))):
        raise ValueError(f"it holds {len(y)} points, and ##NPOINTS is {stated:g}")
    if "END" not in block.labels and "NPOINTS" not in block.labels:
        raise ValueError("it is cut short, without ##END=")
    return x, y * block.number("YFACTOR", 1)


def _plain_numbers(number: int, line: str) -> list[float]:
    return [_plain(number, token) for token in _PLAIN_TOKEN.findall(line)]


def _plain(number: int, token: str) -> float:
    try:
        return np.nan if token == "?" else float(token)
    except ValueError:
        raise ValueError(f"line {number} has '{token[:20]}', which is not a number") from None


def _ordinates(block: _Block) -> list[float]:
    """Each line starts with its abscissa. After a difference, it repeats the last value."""
    # E is both an exponent and a packed 5; plain lines have a gap or a sign between numbers.
    packed = any(
        re.search(r"[@%A-DF-Za-df-s]", line) or not re.search(r"[\s,;]|\d[-+]", line)
        for line in block.lines.values()
    )
    values: list[float] = []
    step: float | None = None  # the last difference, if the last token was one
    for number, line in block.lines.items():
        tokens = (_PACKED_TOKEN if packed else _PLAIN_TOKEN).findall(line)[1:]
        for place, token in enumerate(tokens):
            letter, rest = token[0], token[1:]
            if letter in _DIFFERENCE and values:
                step = _plain(number, _DIFFERENCE[letter] + rest)
                values.append(values[-1] + step)
            elif letter in _REPEATS and values:
                count = _plain(number, _REPEATS[letter] + rest)
                if len(values) + count > MOST_CELLS / 10:
                    raise ValueError(f"line {number} repeats a value {count:g} times")
                values += (values[-1] + (step or 0) * np.arange(1, int(count))).tolist()
            else:
                value = _plain(number, _VALUE[letter] + rest if letter in _VALUE else token)
                if place or step is None:
                    values.append(value)
                elif abs(value - values[-1]) > 1e-6 * max(1, abs(value)):
                    raise ValueError(f"the check value on line {number} is wrong")
                step = None
    return values
