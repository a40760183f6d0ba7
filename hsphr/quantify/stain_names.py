"""A stain's name: from its column's header, from the title above that, or from its file."""

import re
from unicodedata import normalize

from instrument.formats.tables.number_table import NumberTable
from instrument.formats.tables.preamble import title
from instrument.formats.tables.quantities import (
    ABSORBANCE,
    EXCITATION,
    TRANSMITTANCE,
    is_absorbance,
    is_lettered,
    says,
)
from instrument.formats.tables.spectral_axis import names_an_axis

LOGARITHM = r"logarithm|(?<![a-z])lo?g(10)? ?\(? ?(e|eps\w*|\u03b5)(?![a-z])"

_BRACKETS = r"[(\[][^(\[)\]]*[)\]]"
_WIDE_BRACKETS = str.maketrans("\uff08\uff09\uff3b\uff3d", "()[]")  # of East Asian keyboards
_QUANTITY = (
    rf"{LOGARITHM}|{ABSORBANCE}|{TRANSMITTANCE}|{EXCITATION}|(?<![a-z])(molar|coeff\w*|spectrum"
    r"|normali[sz]ed|relative|decadic|(?<=. )ab)(?![a-z\d])"
)
_UNIT_WORD = r"(1?/?([cm]?m|l|dm\^?3|mol)(\^?[-\u2212]1)?[/*\u00b7]?){1,4}|/|%|a\.u\.?"
_NO_NAME = r"^(|y|a|m?au|values?|data|processed|intensity|fluorescence|of)$"


def name_in_table(table: NumberTable, x: int, y: int, is_alone: bool) -> str:
    """Empty if the table gives none. `is_alone`: it holds no other stain."""
    if is_lettered(table, y):
        return table.names[y]
    # Above two columns without a header, the last setting looks like one.
    is_header = len(table.numeric_columns) > 2 or "\n" not in table.preamble.strip()
    is_header |= names_an_axis(re.sub(r"(?<=\S) \S?m$", "", table.names[x]))
    is_header &= not (is_alone and says(r"^[-+]?[\d.,]+(e[-+]?\d+)?$", table.names[y]))
    header = bare_name(table.names[y]) if is_header else ""
    return header or table.title(x, y) or title(table.preamble) * is_alone


def bare_name(header: str) -> str:
    """Without the quantity and its unit, which may be all there is."""
    header = header.translate(_WIDE_BRACKETS)
    bare = re.sub(_QUANTITY, " ", re.sub(_BRACKETS, " ", header), flags=re.IGNORECASE)
    words = re.sub(r"[(\[)\]]", " ", bare).split()
    if says("[/\u207b]|-1", bare) or is_absorbance(header):
        while words and says(f"^({_UNIT_WORD})$", normalize("NFKC", words[-1])):
            words.pop()
    bare = " ".join(words).strip(" _-:,/.").removeprefix("of ")
    return "" if says(_NO_NAME, bare) else bare


def with_brackets(name: str, header: str) -> str:
    """For 'eosin (water)' beside 'eosin (ethanol)'."""
    said = [part for part in re.findall(_BRACKETS, header) if bare_name(part[1:-1])]
    return " ".join([name, *said])
