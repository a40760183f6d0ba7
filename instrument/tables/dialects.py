"""How a table separates its cells and writes its numbers, found from the numbers themselves."""

import csv
import re
from dataclasses import dataclass
from unicodedata import normalize

_SAMPLED_LINES = 200
_EXPONENT = r"(?:[eE][-+]?\d+)?"
_PLAIN = {
    mark: re.compile(rf"[-+]?(?:\d+[{mark}]?\d*|[{mark}]\d+){_EXPONENT}", re.ASCII) for mark in ".,"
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
        text = normalize("NFKC", cell).replace("\u2212", "-").removesuffix("%").strip()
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


def find_dialect(lines: list[str]) -> Dialect:
    sample = lines[:: max(1, len(lines) // _SAMPLED_LINES)]
    dialects = [Dialect(separator, decimal) for separator in "\t;,| " for decimal in ".,"]
    return max(dialects, key=lambda dialect: sum(map(dialect.score, sample)))
