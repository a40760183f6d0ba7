"""Which column of a spectrum is its axis, and that axis in nanometres."""

import re
from typing import NamedTuple

import numpy as np

from instrument.formats.tables.number_table import NumberTable, Values
from instrument.formats.tables.preamble import axis_unit
from instrument.formats.tables.quantities import is_absorbance, says

PLANCK_EV_NM = 1239.842
_LIGHT_NM_THZ = 299_792.458

WAVELENGTH = (
    r"wave(?! ?n[uo]|form|s\b)|lambda|\u03bb|wellenl|longueur|\bwl\b"
    # A unit alone, but not that of "W m-2 nm-1", "counts per nm" or "LED 530 nm".
    r"|^(?!.*(\d|per|/) ?.m)(?:.*[^a-z])?(nm|[u\u00b5\u03bc]m)\b(?![-^\u207b\u2212\u00b2\d])"
)
_OTHER_AXIS = r"wave ?n[uo]|wellenzahl|frequen|photon energy|shift.*(1/cm|cm.?-1)"
_OTHER_UNIT = r"^(?!.*(per |/ ?(cm.?-1|.?hz|ev)))(?:.*[^a-z/])?(1/cm|cm.?-1|.?hz|ev)\W*$"
_NO_WAVELENGTH = r"raman|shift|pixel|channel|\btime\b|seconds"
# From deep ultraviolet to the end of extended InGaAs; and what a bench file takes as a wavelength.
_CAMERAS_NM, _ANY_LIGHT_NM = (180, 2600), (100, 20_000)
_AXIS_NM = (50, 30_000)
_NAME_IT = "Put wavelengths in that column, under a header with their unit, as in 'nm,power'."


class AxisUnit(NamedTuple):
    name: str
    factor: float  # nanometres in one; or, if reciprocal, the wavelength at one
    reciprocal: bool = False

    def nanometres(self, values: Values) -> Values:
        with np.errstate(all="ignore"):
            return np.round(self.factor / values if self.reciprocal else values * self.factor, 9)


_NM, _UM, _M = AxisUnit("nanometres", 1), AxisUnit("micrometres", 1e3), AxisUnit("metres", 1e9)
_UNITS = {
    r"(?<![a-z])nm|nanomet": _NM,
    r"(?<![a-z])[u\u00b5\u03bc]m|micro[mn]": _UM,
    r"(?<!\w)\u00e5(?!\w)|[a\u00e5]ngstr|[\[(]a[\])]": AxisUnit("angstroms", 0.1),
    r"1/cm|cm.?[-\u207b\u2212][1\u00b9]|wave ?n[uo]|wellenzahl": AxisUnit("wavenumbers", 1e7, True),
    r"thz|terahertz": AxisUnit("terahertz", _LIGHT_NM_THZ, True),
    r"ghz": AxisUnit("gigahertz", _LIGHT_NM_THZ * 1e3, True),
    r"(?<![a-z])hz": AxisUnit("hertz", _LIGHT_NM_THZ * 1e12, True),
    r"(?<![a-z])ev\b|electron ?volt": AxisUnit("electronvolts", PLANCK_EV_NM, True),
    r"(^|[\[(_])m\b|^met(re|er)s$": _M,
}


def axis_columns(table: NumberTable) -> list[int]:
    """Those headed as wavelengths; else as frequencies; else the first."""
    if named := table.named(WAVELENGTH) or _reciprocal_axes(table):
        return named
    first = table.first_column()
    steps = np.diff(table.values, axis=0)
    one_way = np.abs(np.sign(steps).sum(axis=0)) == len(steps)
    jumbled = min((steps[:, first] > 0).sum(), (steps[:, first] < 0).sum()) > 2
    if jumbled and one_way[first + 1 :].any():
        raise table.error(
            f"{table.label(first)} rises and falls, so the wavelengths may be in "
            f"{table.label(first + 1 + int(one_way[first + 1 :].argmax()))}. Name them in a "
            "header line, as in 'power,nm'."
        )
    return [first]


def other_axes(table: NumberTable) -> list[int]:
    return sorted({*table.named(WAVELENGTH), *_reciprocal_axes(table)})


def names_an_axis(header: str) -> bool:
    return says(rf"{WAVELENGTH}|{_OTHER_AXIS}|{_OTHER_UNIT}|^x?$|nanomet", header)


def _reciprocal_axes(table: NumberTable) -> list[int]:
    """1/cm is the unit of wavenumber and of absorption alike, so the values must tell."""
    wavelengths = table.named(WAVELENGTH)

    def is_axis(index: int) -> bool:
        column = table.values[:, index]
        if wavelengths:
            return any(_are_reciprocal(column, table.values[:, x]) for x in wavelengths)
        steps = np.diff(column[np.isfinite(column)])
        return index == table.first_column() or abs(np.sign(steps).sum()) == len(steps)

    by_unit = [index for index in table.named(_OTHER_UNIT) if not is_absorbance(table.names[index])]
    return sorted({*table.named(_OTHER_AXIS), *filter(is_axis, by_unit)})


def _are_reciprocal(one: Values, other: Values) -> bool:
    """Their product is constant, as far as rounding lets it be."""
    with np.errstate(all="ignore"):
        product = one * other
        product = product[np.isfinite(product)]
        return bool(len(product) and np.ptp(product) < 0.03 * np.abs(product).max())


def in_nanometres(
    table: NumberTable, x: int, stated: Values, values: Values, notes: list[str]
) -> tuple[Values, AxisUnit]:
    """Refuses a spectrum whose light lies where no camera would see it."""
    named = _named_unit(table, x)
    # Past 1.1, micrometres could as well be electronvolts.
    unit = named or (_M if stated[0] < 1e-4 else _UM if stated[0] < 1.1 else _NM)
    nm = unit.nanometres(stated)
    if not (_AXIS_NM[0] <= nm.min() and nm.max() <= _AXIS_NM[1]):
        raise table.error(
            f"{table.label(x)} runs from {stated[0]:g} to {stated[-1]:g}, which are not "
            f"wavelengths of light in {named.name if named else 'nanometres'}. {_NAME_IT}"
        )
    low, high = _ANY_LIGHT_NM if named in (_NM, _UM) else _CAMERAS_NM
    # Not the peak, which in an irradiance may be noise at an end of the spectrometer's range.
    middle_nm = nm[
        np.searchsorted(np.cumsum(values / values.max()), (values / values.max()).sum() / 2)
    ]
    if not low <= middle_nm <= high:
        raise table.error(
            f"with {table.label(x)} in {unit.name}, the spectrum runs from {nm.min():.5g} to "
            f"{nm.max():.5g} nm and its light lies about {middle_nm:.5g} nm, which no camera of "
            f"such a bench sees ({low} to {high} nm). {_NAME_IT}"
        )
    if unit.reciprocal:
        notes.append(f"The axis was converted from {unit.name} to nanometres.")
    elif not named and unit != _NM:
        notes.append(f"Wavelengths were taken to be in {unit.name}.")
    return nm, unit


def _named_unit(table: NumberTable, x: int) -> AxisUnit | None:
    header, above = table.names[x], axis_unit(table.preamble)
    for words in (header, above):
        unit = next((u for key, u in _UNITS.items() if re.search(key, words.lower())), None)
        is_length = unit and not unit.reciprocal
        if re.search(_NO_WAVELENGTH, words, re.IGNORECASE) and not is_length:
            raise table.error(
                f"{table.label(x)} is in '{words}', not a wavelength. Export against nanometres."
            )
        if unit:
            return unit
    bracketed = re.search(r"[\[(]([^\])]+)[\])]", header)
    unknown = bracketed[1] if bracketed else above
    if re.search("frequen|energy", header, re.IGNORECASE) or (
        unknown and not re.search(rf"{WAVELENGTH}|^(air|vac\w*)$|\?|\ufffd", unknown, re.IGNORECASE)
    ):
        raise table.error(
            f"the unit of {table.label(x)}, '{unknown or header}', is not known. Name one of nm, "
            "um, angstrom, m, 1/cm, THz and eV in its header."
        )
    return None
