"""A result's resolution and expected error, in words and as a curve."""

import math
from collections.abc import Mapping
from typing import Any

from hsphr.files.result import ResultRecord
from hsphr.views.pictures import Record
from hsphr.views.report import text

ERROR_SOURCES = {
    "fit": "The fit",
    "tilt": "A sloping background",
    "bow": "A curved background",
    "defocus": "Defocus",
    "grid": "The SLM's pixel grid",
}
LEFT_OUT = "It leaves out detail that the frames do not show."
NOT_STATED = (
    "This result states no resolution: the published method does not, and nor did earlier releases."
)


def finite(value: Any) -> float | None:
    """A stored number may be null."""
    return float(value) if isinstance(value, int | float) and math.isfinite(value) else None


def resolution_um(result: ResultRecord) -> float | None:
    return finite(result.fit.chosen.get("resolution_um"))


def expected_error(result: ResultRecord) -> float | None:
    return finite(result.fit.chosen.get("expected_error"))


def figures(result: ResultRecord) -> dict[str, str]:
    """By label, those of the two that the result states."""
    resolution, error = resolution_um(result), expected_error(result)
    stated = {
        "Resolution": resolution and f"{resolution:.3g} µm",
        "Expected error": None if error is None else _percent(error),
    }
    return {label: words for label, words in stated.items() if words}


def resolution_data(result: ResultRecord) -> Record:
    curve = result.fit.chosen.get("contrast_transfer") or {}
    points = zip(curve.get("half_period_um", ()), curve.get("contrast", ()), strict=False)
    known = [(x, y) for x, y in points if (finite(x) or 0) > 0 and finite(y) is not None]
    stated = resolution_um(result)
    # The resolution lies between two points, and is one too: a log axis would bend their line.
    if stated and any(x < stated for x, _ in known) and any(x > stated for x, _ in known):
        known.append((stated, 0.5))
    return {"curve": sorted(known), "half_period_um": stated}


def accuracy_words(result: ResultRecord) -> str:
    """As HTML."""
    stated = figures(result)
    said = [f"<p>{NOT_STATED}</p>"]
    if "Resolution" in stated:
        said[0] = (
            f"<p>The resolution is <strong>{stated['Resolution']}</strong>: lines of that width, "
            "and as far apart, keep half of their contrast. Finer ones keep less. That is what "
            "the aperture, the pixels, the noise and the solver's smoothing let through.</p>"
        )
    if "Expected error" in stated:
        lost = finite(result.fit.chosen.get("lost_detail_error"))
        counted = "" if lost is None else f" Lost detail that they do show counts {_percent(lost)}."
        said.append(
            f"<p>The expected error is <strong>{stated['Expected error']}</strong> of the complex "
            f"field, as an rms. {LEFT_OUT}{counted}</p>"
        )
        said.append(_sources(result.fit.chosen.get("expected_error_from") or {}))
    return "".join(said)


def _sources(parts: Mapping[str, Any]) -> str:
    shown = {
        ERROR_SOURCES.get(key, key.replace("_", " ").capitalize()): _percent(part)
        for key, part in parts.items()
        if finite(part) is not None and _percent(part) != _percent(0)
    }
    if len(shown) < 2:
        return ""
    return text.table(shown, "") + '<p class="note">These are independent: their squares add.</p>'


def _percent(share: float) -> str:
    return f"{100 * share:.1f} %"
