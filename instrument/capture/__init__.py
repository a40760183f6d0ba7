"""The capture file: OME-Zarr that holds all that is needed to reprocess a measurement."""

from instrument.capture.description import Description
from instrument.capture.planes import DamageError, Planes
from instrument.capture.reading import Capture, open_capture
from instrument.capture.writing import CaptureWriter

__all__ = ["Capture", "CaptureWriter", "DamageError", "Description", "Planes", "open_capture"]
