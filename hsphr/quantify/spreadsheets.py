"""Tables for Excel, in which numbers are numbers and text stays text."""

import csv
import io
import locale
import re
import sys
from pathlib import Path
from typing import Any

from hsphr.errors import HsphrError

Cells = list[list[Any]]

ENDINGS = (".csv", ".xlsx")
LONGEST_CELL = 32_000  # Excel's limit, nearly
MOST_COLUMNS, MOST_ROWS = 2**14, 2**20

# English, German, French, Spanish, Italian and Dutch. Three letters of one are enough for Excel.
_MONTHS = """january february march april may june july august september october november december
    januar februar m\u00e4rz mrz mai juni juli oktober dezember janvier f\u00e9vrier mars avril juin
    juillet ao\u00fbt septembre octobre novembre d\u00e9cembre enero febrero marzo abril mayo junio
    julio agosto septiembre octubre noviembre diciembre gennaio febbraio aprile maggio giugno luglio
    settembre ottobre dicembre januari februari maart mrt mei augustus"""
_PARTS_OF_VALUES = {"e", "a", "p", "am", "pm"} | {
    month[:end] for month in _MONTHS.split() for end in range(3, len(month) + 1)
}
_TRUTHS = r"true|false|wahr|falsch|vrai|faux|verdadero|falso|vero|waar|onwaar"
_FORMULA_MARKS = (*"=+-@#'", "\uff1d", "\uff0b", "\uff0d", "\uff20")
_CONTROLS = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def check_ending(path: Path) -> None:
    if path.suffix.lower() not in ENDINGS:
        raise HsphrError(
            f"The ending of {path} names no table. Use .csv or .xlsx; for JSON, print it with "
            "--json."
        )


def write_table(path: Path, cells: Cells) -> None:
    """The first row is the header; None is an empty cell."""
    if path.suffix.lower() == ".xlsx":
        _write_workbook(path, cells)
    else:
        path.write_bytes(csv_bytes(cells))


def csv_bytes(cells: Cells) -> bytes:
    decimal, separator = regional_marks()
    writer = csv.writer(file := io.StringIO(), delimiter=separator)
    writer.writerows([_csv_cell(cell, decimal) for cell in row] for row in cells)
    # Without the byte-order mark, Excel reads UTF-8 in the computer's code page.
    return file.getvalue().encode("utf-8-sig")


def regional_marks() -> tuple[str, str]:
    """The decimal mark and the separator that a spreadsheet on this computer expects in a CSV."""
    if sys.platform == "win32":
        import winreg

        try:
            with winreg.OpenKey(winreg.HKEY_CURRENT_USER, r"Control Panel\International") as key:
                decimal, listed = (winreg.QueryValueEx(key, n)[0] for n in ("sDecimal", "sList"))
        except OSError:
            decimal, listed = ".", ","
    else:
        before, listed = locale.setlocale(locale.LC_NUMERIC), ","
        try:
            locale.setlocale(locale.LC_NUMERIC, "")
            decimal = locale.localeconv()["decimal_point"]
        except locale.Error:
            decimal = "."
        finally:
            locale.setlocale(locale.LC_NUMERIC, before)
    return (",", ";") if decimal == "," else (".", ";" if listed == ";" else ",")


def text_cell(text: str) -> str:
    """As it must stand in a CSV, before any quoting."""
    return _csv_cell(text, ".")


def _csv_cell(cell: Any, decimal: str) -> str:
    if isinstance(cell, str):
        text = _storable(cell)
        return "'" + text if would_be_converted(text) else text
    return "" if cell is None else str(cell).replace(".", decimal)


def would_be_converted(text: str) -> bool:
    """Whether a spreadsheet may take it for a formula, a number, a date or a truth value.

    Quotation marks do not stop that.
    """
    bare = text.strip().casefold()
    if bare.startswith(_FORMULA_MARKS) or text.startswith(("\t", "\r", "\n")):
        return True
    words = set(re.findall(r"[^\W\d_]+", bare))
    return bool(
        re.fullmatch(_TRUTHS, bare) or (re.search(r"\d", bare) and words <= _PARTS_OF_VALUES)
    )


def _storable(text: str) -> str:
    return _CONTROLS.sub(lambda mark: ascii(mark[0])[1:-1], text)[:LONGEST_CELL]


def _write_workbook(path: Path, cells: Cells) -> None:
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell

    if len(cells) > MOST_ROWS or len(cells[0]) > MOST_COLUMNS:
        raise HsphrError("The table is too large for a sheet of Excel's. Save it as .csv.")
    book = Workbook(write_only=True)
    sheet = book.create_sheet("Measurements")
    sheet.freeze_panes = "A2"

    def typed(value: Any) -> Any:
        if not isinstance(value, str):
            return value
        cell = WriteOnlyCell(sheet, _storable(value) or None)
        cell.data_type, cell.number_format = "s", "@"  # openpyxl takes "=..." for a formula
        return cell

    for row in cells:
        sheet.append([typed(value) for value in row])
    book.save(path)
