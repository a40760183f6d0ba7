"""What a column's header says that its values are. The patterns are for use without case."""

import re
from unicodedata import normalize

from instrument.formats.tables.number_table import NumberTable


def _word(pattern: str) -> str:
    """Underscores and digits part words, as in 'dye_abs'."""
    return rf"(?<![^\W\d_])(?:{pattern})(?![^\W\d_])"


_SPELLED_ABSORBANCE = (
    r"absor[bp][^\W_]*|extin[ck][^\W_]*|optical.density|attenuation|\u5438\u5149\u5ea6"
)
NAPIERIAN = _word(r"(?:mu|[\u00b5\u03bc])_?a")  # tissue optics' coefficient, of e and not of 10
_ABBREVIATED = _word(r"abs|o\.?d|eps(?:ilon)?|[\u03b5\u03f5]|ext\.?.?coeff?\w*")
ABSORBANCE = rf"{_SPELLED_ABSORBANCE}|{NAPIERIAN}|{_ABBREVIATED}"
TRANSMITTANCE = r"transmi[^\W_]*|% ?t(?![a-z])|(?<![a-z])t ?[(\[]?%|^t$|[(\[]t[)\]]"
LIGHT = r"counts|intensity|irrad|radiance|power"
EMISSION = rf"emission|(?:fluo|phospho)rescence|fluoreszenz|luminescence|{_word('ems?|pl')}"
EXCITATION = rf"excitation|anregung|{_word('exc?')}"
TWO_PHOTON = r"(?<![a-z\d])(?:2pa?|tpa|two.photon)(?![a-z\d])"

# Per length and per concentration, in any order, once the spaces and brackets are out.
_PER_AMOUNT = r"(?:(?:m?m|mol)-1|/(?:m?m|mol)(?![\d-]))"
_PER_CM = r"(?:cm-1|/cm(?![\d-]))"
_MOLAR_UNIT = (
    rf"{_PER_AMOUNT}(?:l|dm3)?{_PER_CM}|{_PER_CM}(?:l|dm3)?{_PER_AMOUNT}|/(?:m|mol)cm(?![\d-])"
    r"|m2(?:/mol|mol-1)"
)


def says(pattern: str, header: str) -> bool:
    return bool(re.search(pattern, header, re.IGNORECASE))


def is_lettered(table: NumberTable, y: int) -> bool:
    """A capital A stands for absorbance, unless the columns are called A, B, C."""
    return table.names[y] == "a" or (table.names[y] == "A" and "B" in table.names)


def is_absorbance(header: str) -> bool:
    """Or an extinction, or any other multiple of it."""
    bare = re.sub(r"[\s()\[\]{}^*.\u00b7\u00d7\u22c5]", "", normalize("NFKC", header))
    if says(_SPELLED_ABSORBANCE, header) or says(_MOLAR_UNIT, bare.replace("\u2212", "-")):
        return True
    # "Abs. irradiance" is absolute, and "lamp with OD 2" names a filter.
    is_short = says(rf"{NAPIERIAN}|{_ABBREVIATED}", header) and not says(r"od ?\d", header)
    is_letter = says(r"^(a|m?au)$|^a ?[(\[/] ?(m?a\.? ?u|-|1|\u03bb)", header.strip())
    return (is_short or is_letter) and not says(LIGHT, header)
