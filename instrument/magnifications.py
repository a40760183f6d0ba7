"""The two things that are called magnification, and how the sample's may be written."""

from typing import Any

MAGNIFICATIONS = (0.01, 1000.0)  # from the object to the sensor
TWO_MAGNIFICATIONS = (
    "An objective's magnification, from the object to the sensor, goes under [sample]; the one "
    "under [geometry] is that of a relay from the SLM to the camera."
)


def without_times_sign(magnification: Any) -> Any:
    """An objective is engraved "20x"."""
    if not isinstance(magnification, str):
        return magnification
    return magnification.strip().strip("xX\u00d7").strip()
