"""What an objective has stopped before the SLM, which the frames cannot show."""

from typing import Any

import numpy as np

from hsphr.files.result import ResultRecord

UNKNOWN_APERTURE = (
    "The stated resolution leaves out the objective, which passes no half-period under "
    "wavelength / (2 NA). Give objective_na under [sample] in the bench file to count it."
)


def through_objective(
    chosen: dict[str, Any],
    wavelengths_nm: tuple[float, ...],
    na: float | None,
    magnification: float,
) -> dict[str, Any]:
    """A fit's `chosen`, at the sensor's scale, with no detail that the pupil has cut off."""
    if not na or chosen.get("resolution_um") is None:
        return chosen
    finest_um = np.asarray(wavelengths_nm) / 1000 * magnification / (2 * na)
    curve = chosen["contrast_transfer"]
    passed = np.greater_equal.outer(curve["half_period_um"], finest_um).mean(axis=1)
    return chosen | {
        "objective_na": na,
        "resolution_um": max(chosen["resolution_um"], float(np.median(finest_um))),
        "contrast_transfer": curve | {"contrast": (passed * curve["contrast"]).round(4).tolist()},
    }


def objective_remarks(result: ResultRecord) -> list[str]:
    chosen = result.fit.chosen
    unknown = result.magnification > 1 and "objective_na" not in chosen
    return [UNKNOWN_APERTURE] if unknown and chosen.get("resolution_um") else []
