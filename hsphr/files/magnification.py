"""The sample's units. A result states its lengths at the object, and only `magnified` changes them.

An objective of magnification M makes lengths across the beam M times larger, and lengths along it
M squared times. Optical paths stay as they are. Light is always propagated on the camera's side,
where the frames were recorded and all rays are shallow.
"""

import re
from contextlib import suppress
from dataclasses import replace
from typing import Any

from hsphr.errors import HsphrError
from hsphr.files.result import ResultRecord, description_of, stack_of
from instrument.magnifications import MAGNIFICATIONS, without_times_sign

# A gap in a sentence: as `gap_words` puts it, or as the width that light has crossed.
_GAP = re.compile(r"(\d[-+.e\d]*) mm (before|after) the (?:SLM|objective's focus)")
_CROSSED = re.compile(r"(?<=too wide for this field: over )\S+")


def checked_magnification(given: Any) -> float | None:
    """From a flag or an argument: 20, "20" or "20x". None stays None."""
    if given is None:
        return None
    least, most = MAGNIFICATIONS
    with suppress(TypeError, ValueError):
        if not isinstance(given, bool) and least <= float(without_times_sign(given)) <= most:
            return float(without_times_sign(given))
    raise HsphrError(
        f"--magnification is {given!r}. Give how many times larger the object is on the sensor, "
        f"from {least:g} to {most:g}: 20 for a 20x objective. Write decimals with a point."
    )


def magnified(result: ResultRecord, magnification: float | None) -> ResultRecord:
    """With this magnification in place of its own; None keeps that. The field is the same."""
    if magnification is None or magnification == result.magnification:
        return result
    shrink = result.magnification / magnification

    def reworded(sentence: str) -> str:
        def gap(found: re.Match[str]) -> str:
            gap_mm = float(found[1]) * (1 if found[2] == "before" else -1)
            return gap_words(gap_mm * shrink**2, magnification)

        sentence = _CROSSED.sub(lambda found: f"{float(found[0]) * shrink**2:g}", sentence)
        return _GAP.sub(gap, sentence)

    corrections, chosen = dict(result.corrections), dict(result.fit.chosen)
    if focus := corrections.get("refocus"):
        corrections["refocus"] = focus | {"gap_mm": _times(focus["gap_mm"], shrink**2)}
    if "resolution_um" in chosen:
        chosen["resolution_um"] = _times(chosen["resolution_um"], shrink)
    if curve := chosen.get("contrast_transfer"):
        half_periods = [_times(length, shrink) for length in curve["half_period_um"]]
        chosen["contrast_transfer"] = curve | {"half_period_um": half_periods}
    description = replace(
        description_of(result),
        magnification=magnification,
        pixel_pitch_um=_times(result.pixel_pitch_um, shrink),
        corrections=corrections,
        remarks=tuple(map(reworded, result.remarks)),
    )
    fit = replace(result.fit, chosen=chosen, warnings=list(map(reworded, result.fit.warnings)))
    frames = result.measured, result.predicted
    return ResultRecord(stack_of(result), description, fit, *frames, result.complete)


def at_the_sensor(result: ResultRecord) -> ResultRecord:
    """With the lengths of the object's image, for whatever propagates light."""
    return magnified(result, 1.0)


def rescaled_gap(refocus: Any, stated_for: float, magnification: float) -> Any:
    """The same plane of focus under another magnification. "auto", "off" and None stay."""
    if isinstance(refocus, str | None) or magnification == stated_for:
        return refocus
    return _times(refocus, (stated_for / magnification) ** 2)


def gap_words(gap_mm: float, magnification: float = 1.0) -> str:
    """Behind an objective, gaps count from the plane that it images onto the SLM."""
    if not gap_mm:
        return "in the SLM's plane" if magnification == 1 else "in the objective's focus"
    origin = "the SLM" if magnification == 1 else "the objective's focus"
    return f"{abs(gap_mm):.3g} mm {'before' if gap_mm > 0 else 'after'} {origin}"


def _times(length: Any, factor: float) -> Any:
    """Rounded, so that 3.45 / 20 is stored as 0.1725, and comes back as 3.45."""
    return None if length is None else float(f"{length * factor:.12g}")
