"""How a table separates its cells and writes its numbers, found from the numbers themselves."""

import csv
import re
from dataclasses import dataclass
from unicodedata import normalize

_SAMPLED_LINES, _SAMPLED_LETTERS = 200, 2000
_LONGEST_NUMBER = 400
_UNIT = re.compile(r"(?<=[\d.,]) ?\[?(nm|[u\u00b5\u03bc]m|dBm|rad|deg|\u00b0)\]?(?=\s|$)")
_EXPONENT = r"(?:[eE][-+]?\d+)?"
_PLAIN = {
    mark: re.compile(rf"[-+]?(?:\d+(?:[{mark}]\d*)?|[{mark}]\d+){_EXPONENT}", re.ASCII)
    for mark in ".,"
}
_GROUPED = {
    mark: re.compile(
        rf"[-+]?[1-9]\d{{0,2}}(?:[{other}'\u2019\s]\d{{3}})+(?:[{mark}]\d*)?{_EXPONENT}"
    )
    for mark, other in (".,", ",.")
}


@dataclass(frozen=True)
class Dialect:
    separator: str  # a space stands for any run of white space
    decimal: str

    def cells(self, line: str) -> list[str]:
        if self.separator == " ":
            line = _UNIT.sub(r"\1", line)  # "450 nm" is one cell
            cells = [cell.strip('"') for cell in re.findall(r'"[^"]*"|[^ \t]+', line)]
        elif '"' in line and len(line) < csv.field_size_limit():
            cells = next(csv.reader([line], delimiter=self.separator, skipinitialspace=True))
        else:
            cells = line.split(self.separator)
        cells = [cell.strip().strip("\u200b") for cell in cells]
        while cells and not cells[-1]:
            cells.pop()
        return cells

    def number(self, cell: str, grouped: bool = True) -> float | None:
        if len(cell) > _LONGEST_NUMBER:
            return None
        text = normalize("NFKC", _UNIT.sub("", cell)).replace("\u2212", "-")
        text = text.removesuffix("%").strip()
        if not _PLAIN[self.decimal].fullmatch(text):
            if not (grouped and _GROUPED[self.decimal].fullmatch(text)):
                return None
            text = re.sub(rf"[^-+\deE{self.decimal}]", "", text)
        return float(text.replace(",", ".")) / (100 if cell.endswith("%") else 1)

    def score(self, line: str) -> float:
        """Best for a line of plain numbers alone; nothing without two numbers."""
        cells = [cell for cell in self.cells(line) if cell]
        numbers = sum(self.number(cell) is not None for cell in cells)
        plain = sum(self.number(cell, grouped=False) is not None for cell in cells)
        if numbers < 2:
            return 0
        return (1 if numbers == len(cells) else 0.4) - 0.1 * (plain < numbers)


def unit_of(cell: str) -> str:
    """Of a number that carries one, as 450nm does."""
    found = _UNIT.search(cell)
    return f"({found[1]})" if found and re.match(r"[-+]?[\d.]", cell) else ""


def find_dialect(lines: list[str], separators: str) -> Dialect:
    lines = [line for line in lines if line.strip()]
    sample = [line[:_SAMPLED_LETTERS] for line in lines[:: max(1, len(lines) // _SAMPLED_LINES)]]
    dialects = [Dialect(separator, decimal) for separator in separators for decimal in ".,"]
    return max(dialects, key=lambda dialect: sum(map(dialect.score, sample)))
