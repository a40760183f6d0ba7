"""Columns of numbers, with their names and the text above them."""

import re
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from instrument.errors import InstrumentError

Column = str | int | None  # a header's name, or a number from 1
Values = NDArray[np.float64]

MOST_CELLS = 2 * 10**7
# What spreadsheets, R and pandas write where nothing was measured.
NO_VALUE = re.compile(r"|[-\u2013\u2014.?]+|-?nan|#?n/?a|n\.?d\.?|null|none", re.IGNORECASE)

_LARGEST = 1e100
_MAYBE_THOUSANDS = re.compile(r"-?[1-9]\d{0,2}[.,]\d{3}")


@dataclass(frozen=True)
class NumberTable:
    path: Path
    names: list[str]  # one for each column; empty without a header
    preamble: str  # all that stands above the numbers
    cells: list[list[str]]
    values: Values  # (rows, columns); NaN where a cell is not a number
    line_numbers: list[int]
    titles: list[str] = field(default_factory=list)  # the cells of a line above the header

    @cached_property
    def numeric_columns(self) -> list[int]:
        counts = np.isfinite(self.values).sum(axis=0)
        return [int(index) for index in np.flatnonzero(counts >= min(2, len(self.values)))]

    def error(self, message: str) -> InstrumentError:
        return InstrumentError(f"{self.path}: {message}")

    def label(self, index: int) -> str:
        return f"column {index + 1}" + (f" ('{self.names[index]}')" if self.names[index] else "")

    def title(self, x: int, y: int) -> str:
        """What stands above the header of these values, or of their own wavelengths."""
        over = [y, x] if y == x + 1 else [y]
        return next(filter(None, ("".join(self.titles[i : i + 1]) for i in over)), "")

    def named(self, pattern: str) -> list[int]:
        return [
            index
            for index in self.numeric_columns
            if re.search(pattern, self.names[index], re.IGNORECASE)
        ]

    def first_column(self) -> int:
        """The first that is not a row counter, which pandas and some spectrometers add."""
        first, *others = self.numeric_columns
        counter = self.values[:, first] - np.arange(len(self.values))
        counts = counter[0] in (0, 1) and not np.ptp(counter)
        return others[0] if counts and len(others) > 1 else first

    def find(self, column: str | int) -> int:
        wanted = str(column).strip().casefold()
        names = [name.casefold() for name in self.names]
        for matches in (
            [index for index in self.numeric_columns if wanted in (names[index], str(index + 1))],
            [index for index in self.numeric_columns if names[index].endswith(f"({wanted})")],
            [index for index in self.numeric_columns if names[index].startswith(wanted)],
        ):
            if len(matches) == 1:
                return matches[0]
        choices = ", ".join(map(self.label, self.numeric_columns))
        raise self.error(f"no one column is '{column}'. Give the name or number of: {choices}.")

    def pairs(
        self, x: int, y: int, notes: list[str], *, gaps: bool = False
    ) -> tuple[Values, Values]:
        """Two columns, with `x` ascending and each of its values once.

        With `gaps`, a row inside the table may have no value, and is left out.
        """
        for index in (x, y):
            self._refuse_thousands(index)
        usable = np.isfinite(self.values[:, [x, y]]).all(axis=1)
        rows = np.flatnonzero(usable)
        for row in np.flatnonzero(~usable):
            index = y if np.isfinite(self.values[row, x]) else x
            cell = self.cells[row][index]
            # Spectrometers leave blanks or NaN at the ends of their range.
            at_an_end = len(rows) and not rows[0] < row < rows[-1]
            is_gap = gaps and NO_VALUE.fullmatch(self.cells[row][y])
            if not (at_an_end or is_gap) or re.search(r"\d", cell):
                held = f"'{cell}', which is not a number," if cell else "no value"
                raise self.error(
                    f"line {self.line_numbers[row]} has {held} in {self.label(index)}. Correct "
                    "or delete that line."
                )
        if not usable.all():
            count = np.sum(~usable)
            notes.append(f"Rows without a value in {self.label(y)} were left out: {count}.")
        if np.abs(self.values[rows][:, [x, y]]).max(initial=0) > _LARGEST:
            raise self.error(f"it holds numbers past {_LARGEST:g}. Correct or delete them.")
        xs, where, counts = np.unique(self.values[rows, x], return_inverse=True, return_counts=True)
        if len(xs) < 2:
            raise self.error("it has only one row of numbers. A table needs two or more.")
        if len(xs) < len(rows):
            notes.append(f"Rows with the same value in {self.label(x)} were averaged.")
        return xs, np.bincount(where, self.values[rows, y]) / counts

    def _refuse_thousands(self, index: int) -> None:
        """In a column of 987 and 1,234, the comma may well mark thousands."""
        column = [row[index] * (not NO_VALUE.fullmatch(row[index])) for row in self.cells]
        marked = np.array(["." in cell or "," in cell for cell in column])
        if marked.all() or not marked.any():
            return
        sizes = np.nan_to_num(np.abs(self.values[:, index]))
        alike = all(_MAYBE_THOUSANDS.fullmatch(column[row]) for row in np.flatnonzero(marked))
        if alike and sizes[~marked].max() > max(100, 1.2 * sizes[marked].max()):
            row = int(marked.argmax())
            raise self.error(
                f"'{column[row]}' on line {self.line_numbers[row]} may have a decimal mark or a "
                "thousands separator. Save the table without thousands separators."
            )
