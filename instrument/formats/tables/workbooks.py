"""The sheets of an Excel workbook, as lines of text with tabs between their cells."""

import warnings
import zipfile
from contextlib import closing
from decimal import Decimal
from pathlib import Path

from instrument.errors import InstrumentError
from instrument.formats.text_files import MAX_TEXT_BYTES


def read_sheets(path: Path) -> dict[str, list[str]]:
    """The visible ones, by name. A formula gives the value that it had when it was saved."""
    from openpyxl import load_workbook

    try:
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_TEXT_BYTES:
                raise InstrumentError(f"{path} is too large. Save the one table as CSV.")
        # Given a name, openpyxl would judge the file by its ending.
        with (
            path.open("rb") as file,
            warnings.catch_warnings(action="ignore"),
            closing(load_workbook(file, read_only=True, data_only=True)) as book,
        ):
            sheets = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
            for sheet in sheets:
                sheet.reset_dimensions()  # some programs state too small a range
            return {
                sheet.title: ["\t".join(map(_text, row)) for row in sheet.values]
                for sheet in sheets
            }
    except (InstrumentError, PermissionError):
        raise
    except Exception as error:  # a damaged workbook fails in the zip, the XML or openpyxl
        raise InstrumentError(f"{path} is damaged ({error}). Save it again from Excel.") from error


def _text(cell: object) -> str:
    if type(cell) in (int, float) and (number := Decimal(str(cell))).is_finite():
        # With no decimal mark, since numbers typed as text beside it may have either.
        sign, digits, exponent = number.as_tuple()
        return f"{'-' * sign}{''.join(map(str, digits))}e{exponent}"
    return "" if cell is None else " ".join(str(cell).replace('"', "'").split())
