"""Reads a bench file, however an editor saved it."""

import re
import tomllib
from os import PathLike
from pathlib import Path
from typing import Any

from instrument.bench.keys import DECIMAL_HINT, check_table
from instrument.bench.schema import FORMAT_VERSION, Bench
from instrument.bench.stated import read_optics
from instrument.errors import InstrumentError
from instrument.formats.text_files import read_text

# A line that TOML refuses, and its likely cause. The first that matches is told.
SYNTAX_HINTS = (
    (r'"[^"]*\\', "Put a path with backslashes between single quotes, or write / for each."),
    ("[\u201c\u201d\u201e\u2018\u2019]", 'Replace the curly quotes with straight ones (").'),
    ("[\u2212\u2013]", "Replace the long dash with a plain minus sign (-)."),
    (r"=\s*[-+]?\d+\s*,\s*\d", f"{DECIMAL_HINT}, and lists in [ ]."),
    (
        r"=\s*(?!true|false)(?i:true|false|yes|no|on|off)\s*([,}]|$)",
        "Write true or false, in small letters.",
    ),
    (r"=\s*[-+]?(\.\d|\d+\.(\D|$))", "A number needs a digit on each side of its point."),
    (r"=\s*[-+]?[\d.]+\s*[^\W\d]", "Write the number alone: the unit is in the key's name."),
    (r"=\s*[^\W\d]", 'Put text between quotes: key = "text".'),
    (r"^\s*(;|//|%)", "A comment starts with #."),
)
# Pasted from a page or a PDF, and invisible in an editor.
ODD_SPACES = str.maketrans({"\xa0": " ", "\u202f": " ", "\u2009": " ", "\u200b": "", "\ufeff": ""})


def load_bench(path: str | PathLike[str]) -> Bench:
    """Check the file's own keys. Drivers check their options; nothing is imported here."""
    path = Path(path)
    text = read_text(path)
    values = parse_toml(text, path)
    if not values:
        raise InstrumentError(f"{path} is empty. `hsphr init` writes a bench file to start from.")
    version = values.get("format_version")
    if isinstance(version, str) and version.strip().isdecimal():
        version = values["format_version"] = int(version)
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise InstrumentError(
            f"{path} is a bench file of format {version}, and this hsphr reads formats up to "
            f"{FORMAT_VERSION}. Upgrade hsphr."
        )
    try:
        bench = bench_from(values, path)
    except InstrumentError as error:  # in a list, TOML reads 532,5 as two numbers
        keys = re.findall(r"^\s*(\w+)\s*=\s*\[[^\]#\n]*\d,\d", text, re.MULTILINE)
        if not any(key in str(error) for key in keys):
            raise
        raise InstrumentError(f"{error} {DECIMAL_HINT}: a comma parts two numbers.") from None
    typed = bench.sample.name + bench.sample.notes
    if not typed.isascii() and _has_code_page(path):
        note = f"{path.name} is not UTF-8, so its letters are a guess. Check [sample]: {typed[:40]}"
        bench._notes = (note, *bench.notes)
    return bench


def bench_from(values: dict[str, Any], path: Path) -> Bench:
    """The bench of a file at `path` that holds `values`."""
    bench = check_table(Bench, values, path)
    bench._path = path
    bench._optics, bench._notes = read_optics(bench)
    return bench


def _has_code_page(path: Path) -> bool:
    data = path.read_bytes()
    return b"\0" not in data and data.decode("utf-8", "ignore").encode() != data


def parse_toml(text: str, path: Path) -> dict[str, Any]:
    lines = text.split("\n")
    while True:
        try:
            return tomllib.loads("\n".join(lines))
        except tomllib.TOMLDecodeError as error:
            place = re.search(r"at line (\d+)", str(error))
            index = int(place[1]) - 1 if place else "\n".join(lines).rstrip().count("\n")
            # Only a line that fails is cleaned, so that a user's text stays as it was typed.
            cleaned = lines[index].translate(ODD_SPACES)
            if cleaned == lines[index]:
                raise InstrumentError(_syntax_message(path, error, lines[index])) from None
            lines[index] = cleaned


def _syntax_message(path: Path, error: Exception, line: str) -> str:
    code = re.sub(r"""^((?:[^#"']|"[^"]*"|'[^']*')*+)#.*""", r"\1", line)  # without its comment
    hints = (hint for pattern, hint in SYNTAX_HINTS if re.search(pattern, code))
    hint = next(hints, "Each line is a [table], a key = value, or a # comment.")
    if re.search("overwrite|twice", str(error)):
        hint = "It is given twice; keep one."
    elif not line.isascii() and _has_code_page(path):
        hint += " If the letters above look wrong, save the file as UTF-8."
    shown = "".join(letter if letter.isprintable() else " " for letter in line.strip()[:100])
    return f"{path} is not a valid bench file: {error}.\n  {shown}\n{hint}"
