"""What the lines above a table's numbers say of its units and its wavelength."""

import re

_GIVES = r"""["']?\s*(?:-->|[:=;,\t])[\s,;"']*"""
_VALUE = r"([^;,\t\n\"]+)"
_NOT_A_SETTING = r"(?![\s:=;,\"'>)\]-]*\d)"  # as "Laser wavelength (nm): 532" is
_AXIS_UNITS = r"nm|[u\u00b5\u03bc]m|nanomet\w*|micro[mn]\w*|angstr\w*|1/cm|cm\^?-1|[tg]?hz|ev"
_IN = r"(?:\s+(?:(?:is|are)\s+)?in\s+|\s*[(\[/:=]\s*)"
_LENGTH = r"nm|nanomet|[u\u00b5\u03bc]m|micro[mn]"
_DECIMAL = r"(?<![\d.])(\d{1,4}(?:[.,]\d+)?)(?![.\d])"
_WAVELENGTH = r"(?:wave ?length|lambda|\u03bb|wellenl\w+|longueur d.onde|\bwl)"
_SLM_RANGE_NM = (180, 2600)


def axis_unit(preamble: str) -> str:
    """The words that give the unit or the nature of the first column; empty if none do."""
    return _first(
        preamble,
        rf"^\W*(?:x|wave ?length|horizontal)[ _-]?(?:axis)?[ _-]?(?:units?|mode){_GIVES}{_VALUE}",
        rf"^\W*x[ _-]?(?:axis|label|axis[ _-]label){_GIVES}{_VALUE}",
        rf"(?:wave ?lengths?|wave ?numbers?|frequenc(?:y|ies)|energ(?:y|ies)|units?|\bx){_IN}"
        rf"({_AXIS_UNITS})(?!\w){_NOT_A_SETTING}",
    )


def value_unit(preamble: str) -> str:
    """The same for the measured values."""
    return _first(
        preamble,
        rf"^\W*(?:y|vertical)[ _-]?(?:axis)?[ _-]?(?:units?|mode|label|scale)?{_GIVES}{_VALUE}",
        rf"^\W*(?:mode/|data |intensity |power |level )?units?{_GIVES}(.+)",
        rf"(?:power|level|intensity|signal|values?|flux|\by){_IN}"
        rf"((?:db[mw]?|[mnu\u00b5\u03bc]?w|\S?mol|photons|counts)\b[^\s)\]]*+){_NOT_A_SETTING}",
        rf"^\W*(?:(?:measur\w+|photometric|data|spectrum|ordinate) ?(?:mode|type)?|mode|technique)"
        rf"{_GIVES}(abs(?:orb\w+)?|transmi\w+|%t|emission)[\s,;\"']*?$",
    )


def title(preamble: str) -> str:
    """The sample's name, as JASCO's spectrophotometers list it; empty if there is none."""
    return _first(preamble, r'^"?title"?[\t,;]"?([^;,\t\n"]{1,200})')


def phase_unit(preamble: str) -> str:
    unit = r"(?:2\s*)?(?:pi|\u03c0)|rad\w*|deg\w*|\u00b0|waves|cycles"
    lead = r"(?:units? of |multiples? of |[x\u00d7] ?)?"
    return _first(
        preamble,
        rf"(?:phase|retard)[^\n\d]*?(?:\bin\s+|[(\[/]\s*){lead}({unit})(?!\w){_NOT_A_SETTING}",
        rf"^\W*(?:phase[ _]|y[ _]?)?units?{_GIVES}{lead}({unit})(?!\w)",
        rf"(?:units|multiples) of ({unit})(?!\w)",
    )


def stated_wavelengths_nm(text: str) -> set[float]:
    """Those that are called a wavelength; else all in nanometres that are not part of a range."""
    text = re.sub(
        rf"\d[\d.,]*\s*(?:nm)?\s*(?:-|\u2013|to|\.\.)\s*\d[\d.,]*\s*({_LENGTH})", "", text
    )
    named = (
        rf"{_WAVELENGTH}[\s_(\[/]*(?:in )?(?P<before>{_LENGTH})?[^\w\n]*(?:of |is )?"
        rf"{_DECIMAL}[ _,;\t]*(?P<after>{_LENGTH})?"
    )
    called = {
        _nanometres(found[2], found["before"] or found["after"])
        for found in re.finditer(named, text, re.IGNORECASE)
    }
    others = {
        _nanometres(*found)
        for pattern in (rf"{_DECIMAL}[ _]?(nm)", rf"(?:\bat|@) ?{_DECIMAL} ?({_LENGTH})")
        for found in re.findall(pattern, re.sub(r",(?=\d{3}\D)(?<!\b0,)(?<!\b1,)", " ", text), re.I)
    }
    low, high = _SLM_RANGE_NM
    return {nm for nm in called if low <= nm <= high} or {nm for nm in others if low <= nm <= high}


def _nanometres(number: str, unit: str | None) -> float:
    value = float(number.replace(",", "."))
    micrometres = unit[0].lower() != "n" if unit else value < 10
    return round(value * 1000, 6) if micrometres else value


def _first(text: str, *patterns: str) -> str:
    for pattern in patterns:
        if found := re.search(pattern, text, re.IGNORECASE | re.MULTILINE):
            return found[1].strip()
    return ""
