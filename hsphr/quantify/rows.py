"""The rows of `measure`: plain values, under names that stay (docs/how-to/measure.md)."""

import math
from typing import Any

from hsphr.files.result import ResultRecord
from hsphr.quantify.stains import Mixture
from hsphr.quantify.subjects import Subject
from reconstruct.analysis.region_doubts import doubts_of_field
from reconstruct.analysis.region_numbers import Estimate, RegionNumbers
from reconstruct.analysis.specimen import Specimen
from reconstruct.analysis.thickness import Relief

Row = dict[str, Any]


def conditions_of(
    specimen: Specimen,
    refraction_increment: float,
    material: str | float | None,
    medium: str | float,
    mixture: Mixture | None = None,
) -> Row:
    return {
        "stains": list(mixture.names) if mixture else [],
        "optical_path_wavelength_nm": specimen.path.wavelength_nm,
        "refraction_increment_ml_g": refraction_increment,
        "material": material,
        "medium": None if material is None else medium,
    }


def warnings_of_field(
    subject: Subject,
    result: ResultRecord,
    specimen: Specimen,
    thickness: Relief | None,
    mixture: Mixture | None = None,
) -> list[str]:
    return [
        *doubts_of_field(specimen.foreground),
        *(mixture.warnings if mixture else ()),
        *(specimen.path.warnings if specimen.foreground.has_background else ()),
        *(thickness.warnings if thickness and specimen.foreground.has_background else ()),
        *result.warnings,
        *(subject.time_point.warnings if subject.time_point else ()),
    ]


def row_of(
    subject: Subject,
    result: ResultRecord,
    numbers: RegionNumbers,
    conditions: Row,
    warnings: list[str],
) -> Row:
    """`conditions` say what the numbers rest on; `warnings` are those of the whole result."""
    region, point, (top, left) = numbers.region, subject.time_point, result.origin_px
    centre_y, centre_x = region.centre
    return {
        "result": subject.name,
        "sample": result.sample,
        "time_index": point.index if point else None,
        "time_s": point.time_s if point else None,
        "region": region.number,
        **_pair("dry_mass", "_pg", numbers.dry_mass_pg),
        **_pair("area", "_um2", numbers.area_um2),
        **_pair("optical_path", "_nm", numbers.optical_path_nm),
        **_pair("volume", "_um3", numbers.volume_um3),
        "wavelengths_nm": result.wavelengths_nm.tolist(),
        **_lists("transmittance", "", numbers.transmittance),
        **_lists("absorbance", "", numbers.absorbance),
        **_lists("stain_mean", "", numbers.stain_means),
        **_lists("stain_amount", "_um2", numbers.stain_sums_um2),
        "x_px": int(region.box.left + left),
        "y_px": int(region.box.top + top),
        "width_px": int(region.box.width),
        "height_px": int(region.box.height),
        "centre_x_px": round(centre_x + left, 2),
        "centre_y_px": round(centre_y + top, 2),
        "centre_x_um": _rounded(round(centre_x + left, 2) * result.pixel_pitch_um, 7),
        "centre_y_um": _rounded(round(centre_y + top, 2) * result.pixel_pitch_um, 7),
        "magnification": result.magnification,
        **conditions,
        "notes": result.notes,
        "warnings": list(dict.fromkeys([*numbers.warnings, *warnings])),
    }


def _pair(name: str, unit: str, estimate: Estimate | None) -> Row:
    value, uncertainty = estimate or (math.nan, math.nan)
    return {name + unit: _rounded(value, 7), f"{name}_uncertainty{unit}": _rounded(uncertainty, 3)}


def _lists(name: str, unit: str, estimates: list[Estimate]) -> Row:
    pairs = [_pair(name, unit, estimate) for estimate in estimates]
    return {key: [pair[key] for pair in pairs] for key in _pair(name, unit, None)}


def _rounded(value: float, digits: int) -> float | None:
    return float(f"{value:.{digits}g}") + 0.0 if math.isfinite(value) else None
