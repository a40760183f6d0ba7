"""How a capture's warnings about its calibration begin, by which they are known again."""

NOT_CALIBRATED = "The bench was not calibrated"
FAILED_TEST = "The calibration failed its test"


def is_about_calibration(warning: str) -> bool:
    return warning.startswith((NOT_CALIBRATED, FAILED_TEST))
