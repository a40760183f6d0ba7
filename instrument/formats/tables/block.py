"""Which lines of a file are its table, as against what stands above and below it."""

import re
from collections import Counter
from pathlib import Path

from instrument.errors import InstrumentError
from instrument.formats.tables.number_table import NO_VALUE

Numbers = dict[int, list[float | None]]  # by line; None where a cell is not one

_FAILED_NUMBER = re.compile(r"|-?(nan|inf\w*)|n/a|#.*|([a-z]+ )?[\WOl]?\d[^:>=]*", re.IGNORECASE)


def no_table(path: Path) -> InstrumentError:
    return InstrumentError(
        f"{path} holds no table: two columns of numbers are needed, such as wavelength and power. "
        "Export it as text, CSV or .xlsx."
    )


def find_block(path: Path, rows: dict[int, list[str]], numbers: Numbers) -> list[int]:
    """From the first line to the last that look like most of the rows, and those that go on."""
    lines, cells = list(rows), list(rows.values())
    places = [
        tuple(index for index, value in enumerate(values) if value is not None)
        for values in numbers.values()
    ]
    patterns = Counter(found for found in places if len(found) > 1)
    if not patterns:
        raise no_table(path)
    usual = patterns.most_common(1)[0][0]
    alike = [row for row, found in enumerate(places) if found == usual]
    first, last = alike[0], alike[-1]
    width = max(len(row) for row in cells[first : last + 1])

    def is_sound(row: int) -> bool:
        """Numbers and blanks alone. Spectra side by side each have a range of their own."""
        if not 0 <= row < len(lines) or not (usual[0] in places[row] or len(places[row]) > 1):
            return False
        others = (cell for index, cell in enumerate(cells[row]) if index not in places[row])
        return all(map(NO_VALUE.fullmatch, others))

    def goes_on(row: int, step: int) -> bool:
        if not 0 <= row < len(lines):
            return False
        if is_sound(row) or _is_flawed_row(cells[row], places[row], usual, width):
            return True
        # One bad cell must not hide the rows beyond it.
        return bool(places[row]) and is_sound(row + step) and len(places[row + step]) > 1

    while goes_on(first - 1, -1):
        first -= 1
    while goes_on(last + 1, 1):
        last += 1
    for row in range(first, last):
        if not (set(places[row]) & set(usual) or is_sound(row)):
            raise InstrumentError(
                f"{path}: line {lines[row] + 1}, '{' '.join(cells[row])[:60]}', interrupts the "
                "numbers. Correct or delete it, and keep one table in a file."
            )
    return lines[first : last + 1]


def _is_flawed_row(
    cells: list[str], found: tuple[int, ...], usual: tuple[int, ...], width: int
) -> bool:
    """A row with a bad or missing value, as against a header or a footer that holds a number."""
    if usual[0] in found:
        return len(cells) <= width or len(cells) == len(found) or set(usual) <= set(found)
    return found == usual[1:] and bool(_FAILED_NUMBER.fullmatch(cells[usual[0]]))
