"""Finds the block of numbers in a text file or a workbook, and the names of its columns."""

import re
from pathlib import Path

import numpy as np

from instrument.errors import InstrumentError
from instrument.formats.file_formats import XLSX, file_format
from instrument.formats.tables.block import Numbers, find_block, no_table
from instrument.formats.tables.dialects import Dialect, find_dialect, unit_of
from instrument.formats.tables.jcamp import is_jcamp, read_jcamp
from instrument.formats.tables.number_table import MOST_CELLS, NumberTable
from instrument.formats.tables.workbooks import read_sheets
from instrument.formats.text_files import read_text

_COMMENT = re.compile(r"[ \"]*(%|//|#(?!N/A|[A-Z/0]+[!?]))")  # not a spreadsheet's #DIV/0!
_SETTING = re.compile(r"(:|-->|=|^[xy][a-z ]*units?)$", re.IGNORECASE)  # a key, not a column's name
_BEGIN = re.compile(r"\s*\"?(>+\s*begin|\[(trace )?data\]|xydata)", re.IGNORECASE)
_END = re.compile(r"\s*\"?(>+\s*end|\[endoffile\])", re.IGNORECASE)
_LONGEST_HEADER = 2000  # letters of one line that are searched for names and units
_MOST_HEADER_LINES = 1000


def read_table(path: str | Path) -> NumberTable:
    path = Path(path)
    if path.is_file() and file_format(path) is XLSX:
        return _from_workbook(path)
    lines = read_text(path).split("\n")
    table = read_jcamp(path, lines) if is_jcamp(lines) else _from_lines(path, lines)
    if len(table.numeric_columns) < 2:
        raise no_table(path)
    return table


def _from_workbook(path: Path) -> NumberTable:
    """A sheet of settings may hold a few rows of numbers too, but far fewer than the table."""
    sheets = read_sheets(path)
    sizes = {
        name: sum(
            Dialect("\t", ".").score(line) + Dialect("\t", ",").score(line) > 0 for line in lines
        )
        for name, lines in sheets.items()
    }
    tables = [name for name, size in sizes.items() if 10 * size > max(sizes.values())]
    if len(tables) > 1:
        raise InstrumentError(
            f"{path} has tables on the sheets {', '.join(tables)}. Hide or delete all but one."
        )
    table = _from_lines(path, sheets[tables[0]] if tables else [], separators="\t")
    if len(table.numeric_columns) < 2:
        raise no_table(path)
    return table


def _from_lines(path: Path, lines: list[str], separators: str = "\t;,| ") -> NumberTable:
    lines = _up_to_end_marker(lines)
    begin = next((number + 1 for number, line in enumerate(lines) if _BEGIN.match(line)), 0)
    dialect = find_dialect(lines[begin:], separators)
    rows = {
        number: cells
        for number, line in enumerate(lines[begin:], start=begin)
        if not _COMMENT.match(line) and (cells := dialect.cells(line))
    }
    numbers = {number: [dialect.number(cell) for cell in cells] for number, cells in rows.items()}
    block = find_block(path, rows, numbers)
    width = max(len(rows[number]) for number in block)
    if width * len(block) > MOST_CELLS:
        raise InstrumentError(f"{path} has {width:,} columns. Keep the two that are needed.")
    above = [line[:_LONGEST_HEADER] for line in lines[: block[0]][-_MOST_HEADER_LINES:]]
    if _runs_along_rows(numbers, block, width):
        raise InstrumentError(
            f"{path} runs along rows, or is a picture. Transpose a table, to one row for each "
            "sample; save a picture as TIFF, since images in text are not read."
        )
    names, titles = _names(above, dialect, width)
    if dialect.separator == ",":
        _refuse_two_kinds_of_comma(path, [rows[number] for number in block], names)
    if dialect.separator == " ":
        _refuse_blanks_between_spaces(path, {number: rows[number] for number in block})
    values = np.full((len(block), width), np.nan)
    for row, number in zip(values, block, strict=True):
        row[: len(numbers[number])] = np.array(numbers[number], float)
    texts = [rows[number] + [""] * (width - len(rows[number])) for number in block]
    names = (names + [""] * width)[:width]
    return NumberTable(
        path,
        names=[
            f"{name[:200]} {unit_of(cell)}".strip()
            for name, cell in zip(names, texts[len(texts) // 2], strict=True)
        ],
        preamble="\n".join(above),
        cells=texts,
        values=values,
        line_numbers=[number + 1 for number in block],
        titles=[title[:200] for title in titles],
    )


def _runs_along_rows(numbers: Numbers, block: list[int], width: int) -> bool:
    """Scans one below another, under a row of wavelengths that rise or fall in even steps."""
    if width <= 8:
        return False
    lines = list(numbers)
    for line in lines[max(0, lines.index(block[0]) - 1) :][:2]:
        row = np.array([value for value in numbers[line] if value is not None][2:])
        with np.errstate(all="ignore"):
            steps = np.abs(np.diff(row))
            if len(row) > max(6, len(block)) and 0 < steps.max() < 2 * steps.min():
                return True
    return len(block) <= 3


def _up_to_end_marker(lines: list[str]) -> list[str]:
    return lines[: next((number for number, line in enumerate(lines) if _END.match(line)), None)]


def _names(above: list[str], dialect: Dialect, width: int) -> tuple[list[str], list[str]]:
    """The columns' names, and the cells of a line of titles above those.

    Names are from the last line above the numbers, with the one above if that has only units.
    """
    lines = [line.lstrip("#%/ ") for line in above if not _BEGIN.match(line)]
    lines = [line for line in lines if re.search(r"\w", line)]
    headers = [_header_cells(line, dialect, width) for line in lines[-2:]]
    if not headers or len(headers[-1]) < 2 or re.search(_SETTING, headers[-1][0]):
        return [], []
    last, before = headers[-1], headers[0] if len(headers) > 1 else []
    # Above a mark where the data begin, Thorlabs lists settings as #Key;value, and JASCO as KEY 1.
    is_setting = "".join(above[-2:-1]).startswith("#") or dialect.number(last[-1]) is not None
    if is_setting and _BEGIN.match(above[-1]):
        return [], []
    units = all(re.fullmatch(r"[\[(].*[\])]|\S?m|", cell) for cell in last[:1])
    units |= all(re.fullmatch(r"[\[(].*[\])]", cell) for cell in last[1:])
    if units and len(before) >= len(last):
        last = last + [""] * (len(before) - len(last))
        return [f"{name} {unit}".strip() for name, unit in zip(before, last, strict=True)], []
    # A title over a pair of columns leaves a blank beside it, which a setting does not.
    has_blank = before and ("" in before or lines[-2].rstrip("\r ").endswith(dialect.separator))
    return last, before if has_blank and len(before) <= width else []


def _header_cells(line: str, dialect: Dialect, width: int) -> list[str]:
    if dialect.separator != " ":
        return dialect.cells(line)
    # Names may hold spaces too, so try the wider gaps first.
    for gap in (r"\s{2,}|\t", r"\s+(?![\s(\[])"):
        if len(cells := re.split(gap, line.strip())) == width:
            return [cell.strip('"') for cell in cells]
    cells = dialect.cells(line)
    return cells if len(cells) == width else []


def _refuse_blanks_between_spaces(path: Path, rows: dict[int, list[str]]) -> None:
    """The cells after a blank one would move to the left, into another spectrum's column."""
    numeric = {n: cells for n, cells in rows.items() if not re.search("[a-df-z]", cells[-1], re.I)}
    full, last = max(map(len, numeric.values()), default=0), max(rows)
    if short := [n for n, cells in numeric.items() if 1 < len(cells) < full and n != last]:
        raise InstrumentError(
            f"{path}: line {short[0] + 1} has {len(rows[short[0]])} of {full} values, and spaces "
            "do not tell which are missing. Write NaN for those, or save it as CSV or with tabs."
        )


def _refuse_two_kinds_of_comma(path: Path, rows: list[list[str]], names: list[str]) -> None:
    widths = {len(cells) for cells in rows}
    whole = not any("." in cell or "," in cell for cells in rows for cell in cells)
    longest: list[str] = max(rows, key=len)
    if whole and len(longest) > max(2, len(names)) and (names or widths != {3}):
        raise InstrumentError(
            f"{path}: commas seem to be both decimal marks and separators, as in "
            f"'{','.join(longest)}'. Save it with semicolons or tabs between columns, "
            "or name every column in a header line."
        )
