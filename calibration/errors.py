"""The one error that calibration raises on purpose."""


class CalibrationError(Exception):
    """A calibration cannot be made or used. The message names the likely cause and the cure."""
