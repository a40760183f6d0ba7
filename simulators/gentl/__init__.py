"""A GenICam camera that harvesters can open: a GenTL producer in C, and the device behind it."""

from simulators.gentl.camera import GentlCamera
from simulators.gentl.library import compiler

__all__ = ["GentlCamera", "compiler"]
