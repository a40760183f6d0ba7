"""Rows as a flat table for a spreadsheet, and as a short one for the terminal."""

import math
import textwrap
from collections.abc import Iterator
from typing import Any

from hsphr.quantify.rows import Row
from hsphr.quantify.spreadsheets import Cells

EMPTY_HEADER = ["result", "sample", "time_index", "time_s", "region", "dry_mass_pg"]
MOST_BANDS_SHOWN = 4


def flat_table(rows: list[Row]) -> Cells:
    """A column for each wavelength and stain. Results with other bands add theirs."""
    columns: dict[str, dict[str, None]] = {}
    flat = []
    for row in rows:
        flat.append(cells := dict[str, Any]())
        for key, column, value in _cells(row):
            columns.setdefault(key, {})[column] = None
            cells[column] = value
    header = [name for key in (rows[0] if rows else ()) for name in columns.get(key, ())]
    return [header or EMPTY_HEADER, *([cells.get(name) for name in header] for cells in flat)]


def _cells(row: Row) -> Iterator[tuple[str, str, Any]]:
    bands = [f"{nm:g}nm" for nm in row["wavelengths_nm"]]
    if len(set(bands)) < len(bands):
        bands = [f"{band}_{place}" for place, band in enumerate(bands, 1)]
    for key, value in row.items():
        if key == "warnings":
            yield key, key, " | ".join(value)
        elif not isinstance(value, list):
            yield key, key, value
        elif key not in ("wavelengths_nm", "stains"):
            names = row["stains"] if key.startswith("stain") else bands
            for name, item in zip(names, value, strict=True):
                yield key, f"{key}_{name}", item


def text_table(rows: list[Row]) -> str:
    """A block for each result, with the warnings as numbered notes at the end."""
    notes: dict[str, int] = {}
    blocks: dict[tuple[str, ...], list[dict[str, str]]] = {}
    for row in rows:
        marks = [notes.setdefault(warning, len(notes) + 1) for warning in row["warnings"]]
        line = _line(row) | {"warnings": ",".join(map(str, sorted(marks)))}
        time = "" if row["time_s"] is None else f"at {row['time_s']:.1f} s"
        blocks.setdefault((row["result"], row["sample"], time), []).append(line)
    lines = []
    for title, block in blocks.items():
        names = [name for name in block[0] if any(line[name] for line in block)]
        table = [list(map(_printable, names)), *([line[name] for name in names] for line in block)]
        widths = [max(map(len, column)) for column in zip(*table, strict=True)]
        lines.append(_printable(", ".join(filter(None, title))))
        lines += ["  ".join(map(str.rjust, cells, widths)).rstrip() for cells in table]
        lines.append("")
    for warning, number in notes.items():
        lines.append(
            textwrap.fill(f"{number}: {_printable(warning)}", 100, subsequent_indent="   ")
        )
    return "\n".join(lines).rstrip()


def _line(row: Row) -> dict[str, str]:
    line = {"region": str(row["region"])}
    line |= {axis: f"{row[f'centre_{axis}_px']:.0f}" for axis in "xy"}
    for title, name, unit in (
        ("area um2", "area", "um2"),
        ("dry mass pg", "dry_mass", "pg"),
        ("path nm", "optical_path", "nm"),
        ("volume um3", "volume", "um3"),
    ):
        line[title] = _with_uncertainty(row[f"{name}_{unit}"], row[f"{name}_uncertainty_{unit}"])
    amounts = row["stains"], row["stain_amount_um2"], row["stain_amount_uncertainty_um2"]
    for name, value, uncertainty in zip(*amounts, strict=True):
        line[f"{name} um2"] = _with_uncertainty(value, uncertainty)
    last = len(row["wavelengths_nm"]) - 1
    for step in range(0 if row["stains"] else MOST_BANDS_SHOWN):
        band = round(step * last / (MOST_BANDS_SHOWN - 1))
        estimate = row["absorbance"][band], row["absorbance_uncertainty"][band]
        line[f"A {row['wavelengths_nm'][band]:.4g} nm"] = _with_uncertainty(*estimate)
    return line


def _with_uncertainty(value: float | None, uncertainty: float | None) -> str:
    """To the uncertainty's second digit. In ASCII, which every terminal and pipe can hold."""
    if value is None:
        return ""
    if not uncertainty:
        return f"{value:.6g}"
    places = min(max(1 - math.floor(math.log10(uncertainty)), 0), 9)
    return f"{value:z.{places}f} +-{uncertainty:.{places}f}"


def _printable(text: str) -> str:
    """A name from someone else's file must not steer the terminal."""
    return "".join(mark if mark.isprintable() else repr(mark)[1:-1] for mark in text)
