"""The words and tables of the report. Everything from a file passes through `escape`."""

import json
import os
import re
from collections.abc import Iterator, Mapping
from html import escape
from pathlib import Path, PureWindowsPath
from typing import Any

from hsphr.files.result import ResultRecord
from hsphr.jobs.summary import postprocessing_sentences
from reconstruct.numerics.stacks import Array

MOST_ROWS = 200
MOST_ITEMS = 12
LONGEST_TEXT = 20_000
SHARES_NOTE = (
    '<p class="note">Where an effect explains a share of the misfit, that is of the misfit of '
    "a model without this one effect. Such shares do not add up.</p>"
)
_BOOKKEEPING = ("kind", "format_version")


def plain(text: object, longest: int = LONGEST_TEXT) -> str:
    return escape(cut(str(text), longest))


def prose(words: str, longest: int = LONGEST_TEXT) -> str:
    """One of the product's messages, whose commands stand in backquotes."""
    return re.sub(r"`([^`]+)`", r"<code>\1</code>", plain(words, longest))


def cut(words: str, longest: int) -> str:
    return words if len(words) <= longest else words[:longest] + "…"


def shortened(warnings: list[str]) -> list[str]:
    return [cut(str(warning), 2000) for warning in warnings[:50]]


def title_of(result: ResultRecord) -> str:
    # A Windows path splits at either kind of slash.
    return cut(result.sample or PureWindowsPath(result.input).name or "Result", 300)


def material_words(material: str | float | None, medium: str | float) -> str:
    names = (
        f"index {each}" if str(each)[0].isdigit() else str(each) for each in (material, medium)
    )
    return " in ".join(names)


def path_from(page: Path, path: Path | None) -> str:
    """From the page's folder. Empty if there is no such way."""
    try:
        return os.path.relpath(path, page.absolute().parent) if path else ""
    except ValueError:  # on another drive
        return ""


def path_in_command(path: Path | None, page: Path, placeholder: str) -> str:
    words = path_from(page, path).replace(os.sep, "/")
    return in_command(f"./{words}" if words.startswith("-") else words, placeholder)


def in_command(words: str, placeholder: str) -> str:
    """Written so that every shell reads it alike; if that cannot be done, the placeholder."""
    if re.fullmatch(r"[\w./-]+", words):
        return words
    return f'"{words}"' if re.fullmatch(r"[\w./ ()+,=#@'&;-]+", words) else placeholder


def script_data(data: Mapping[str, Any]) -> str:
    """JSON that cannot end the script element that it stands in."""
    return json.dumps(data, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")


def facts(result: ResultRecord, accuracy: Mapping[str, str]) -> str:
    return cards(
        {
            **field_facts(
                result.shape, result.wavelengths_nm, result.pixel_pitch_um, result.magnification
            ),
            **accuracy,
            "Misfit (1 = noise)": result.fit.misfit,
            "On unseen data": result.fit.held_out_misfit,
            "Converged": result.fit.converged,
        }
    )


def field_facts(
    shape: tuple[int, ...], nm: Array, pitch_um: float, magnification: float
) -> dict[str, str | None]:
    count, height, width = shape
    span = f"{nm.min():.4g} to {nm.max():.4g}" if count > 1 else f"at {nm[0]:.4g}"
    unit, name = (1000, "mm") if max(width, height) * pitch_um >= 1000 else (1, "µm")
    return {
        "Bands": f"{count}, {span} nm",
        "Magnification": None if magnification == 1 else f"{magnification:g}\u00d7",
        "Field": f"{width * pitch_um / unit:.3g} \u00d7 {height * pitch_um / unit:.3g} {name}",
        "Pixels": f"{width} \u00d7 {height}, of {pitch_um:.4g} µm",
    }


def cards(values: Mapping[str, Any]) -> str:
    return "".join(
        f"<div><dt>{name}</dt><dd>{plain(_words(value, digits=3))}</dd></div>"
        for name, value in values.items()
        if value is not None
    )


def postprocessing(result: ResultRecord) -> str:
    """What was flattened and refocused, and what cannot be known."""
    return "".join(
        f"<li>{prose(line, 2000)}</li>" for line in postprocessing_sentences(result)[:50]
    )


def warning_box(warnings: list[str]) -> str:
    if not warnings:
        return ""
    items = "".join(f"<li>{prose(warning)}</li>" for warning in shortened(warnings))
    return f'<section id="warnings" class="alert"><h2>Warnings</h2><ul>{items}</ul></section>'


def table(values: Mapping[str, Any] | None, if_empty: str) -> str:
    rows = [
        f"<div><dt>{plain(name, 100)}</dt><dd>{plain(words, 500)}</dd></div>"
        for name, words in _rows(values or {})
    ]
    if not rows:
        return if_empty and f'<p class="note">{if_empty}</p>'
    return f'<dl class="rows">{"".join(rows[:MOST_ROWS])}</dl>'


def typeset(values: Mapping[str, str]) -> dict[str, str]:
    """Words that were written for a terminal."""
    return {
        key: re.sub(r"(?<=\d) um\b", " µm", words.replace("+-", "±"))
        for key, words in values.items()
    }


def calibration_table(summary: Mapping[str, Any] | None) -> str:
    """Each value has its uncertainty beside it."""
    values = {key: value for key, value in (summary or {}).items() if key not in _BOOKKEEPING}
    if isinstance(spreads := values.pop("uncertainty", None), Mapping):
        for key, spread in spreads.items():
            if key in values:
                values[key] = f"{_words(values[key])} ± {_words(spread, digits=2)}"
            else:
                values[f"uncertainty of {key}"] = _words(spread, digits=2)
    note = SHARES_NOTE * bool(values.get("effects"))
    return table(values, "None: the stated values were used.") + note


def _rows(values: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    for key, value in values.items():
        if isinstance(value, Mapping):
            yield from _rows(value, f"{prefix}{key}.")
        elif value is not None:
            yield f"{prefix}{key}", _words(value)


def _words(value: Any, digits: int = 6) -> str:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:.{digits}g}"
    if isinstance(value, list | tuple):
        more = f", … ({len(value)} in all)" if len(value) > MOST_ITEMS else ""
        return ", ".join(_words(item, 4) for item in value[:MOST_ITEMS]) + more or "none"
    return str(value)
