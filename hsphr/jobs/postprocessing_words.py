"""What is said of a finished field's tilt, focus and grid."""

from hsphr.files.magnification import gap_words

_SLOPE = "The clear background slopes"
_BOW = "The clear background is curved"
_DEFOCUS = "The object is out of focus"
_GRID = "A grid is printed on the picture"
_TOO_WIDE = "The gap is too wide for this field"
_ADD_UP = "Several small errors add up"
_CAUSES = {
    "fit": ("the fit's own", "Give more light, record more masks, or calibrate again."),
    "tilt": ("a slope of the background", "Use --flatten, with clear background in view."),
    "bow": ("a curve of the background", "Calibrate again, with a blank slide in place."),
    "defocus": ("defocus", "Use --refocus auto."),
    "grid": ("the SLM's printed grid", "Calibrate again, or close the aperture after the SLM."),
}

_UNKNOWABLE = (
    "its tilt cannot be known: a camera that has moved since the calibration looks exactly like "
    "a tilted object. Leave clear background in view, or calibrate just before measuring."
)
TILT_UNKNOWN = f"The field has no clear background, so {_UNKNOWABLE}"
NOT_FLATTENED = f"The field has no clear background, so --flatten left it alone, and {_UNKNOWABLE}"
TILT_BORROWED = (
    "The field has no clear background, so it was flattened as the time point before was."
)
NOT_REFOCUSED = (
    "No other plane is clearly sharper, so --refocus left the field where it is. If the object is "
    "too faint or too smooth to focus on, give the gap as --refocus MM."
)


def slope(error: float) -> str:
    return (
        f"{_SLOPE}, which puts the picture out by about {error:.0%}. The camera or the SLM has "
        "moved since the calibration, or the slide is a wedge. Use --flatten, or calibrate again."
    )


def bow(error: float) -> str:
    return (
        f"{_BOW}, which puts the picture out by about {error:.0%}. The SLM's panel or the slide is "
        "bowed, or the beam is not collimated. Calibrate again, with a blank slide in place."
    )


def defocus(error: float, gap_mm: float) -> str:
    return (
        f"{_DEFOCUS}, which puts the picture out by about {error:.0%}: it is sharpest "
        f"{gap_words(gap_mm)}. Use --refocus auto."
    )


def beam(gap_mm: float) -> str:
    return (
        f"The field looks like a beam whose phase was shaped {gap_words(gap_mm)}. If an object "
        "lies there, --refocus auto shows it."
    )


def grid(error: float, period_px: float) -> str:
    return (
        f"{_GRID}, at {error:.0%} of the field. Its period of {period_px:.2f} pixels is that of "
        "the SLM's pixels, whose gaps and edges the calibration does not describe. Calibrate "
        "again, or close the aperture after the SLM until it stops their diffraction orders."
    )


def gap_too_wide(gap_mm: float) -> str:
    return (
        f"{_TOO_WIDE}: over {abs(gap_mm):g} mm, the light of all fine detail has left it. "
        "--refocus takes millimetres."
    )


def errors_add_up(error: float, parts: dict[str, float]) -> str:
    largest = max(parts, key=lambda name: parts[name])
    cause, cure = _CAUSES[largest]
    return (
        f"{_ADD_UP}, so the picture may be wrong by {error:.0%}. The largest, "
        f"{parts[largest]:.0%}, is {cause}. {cure}"
    )


def is_verdict(warning: str) -> bool:
    """Whether it is one of the above, which a new verdict replaces."""
    return warning.startswith((_SLOPE, _BOW, _DEFOCUS, _GRID, _TOO_WIDE, _ADD_UP))
