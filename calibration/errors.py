"""The errors that calibration raises on purpose."""


class CalibrationError(Exception):
    """A calibration cannot be made or used. The message names the likely cause and the cure."""


class ArraysError(CalibrationError):
    """A calibration's JSON can be read, but the arrays beside it cannot."""
