"""Hyperspectral phase retrieval for a lensless bench. `__all__` is the whole public API."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from hsphr._numba_cache import choose_numba_cache
from hsphr._shadowing import refuse_shadowed_packages

refuse_shadowed_packages()
choose_numba_cache()

if TYPE_CHECKING:
    from hsphr.acquiring import acquire
    from hsphr.calibrating import calibrate
    from hsphr.checking import check
    from hsphr.errors import HsphrError
    from hsphr.files.exports import export
    from hsphr.files.recording import open_capture
    from hsphr.files.result import Result
    from hsphr.files.stored_result import open_result
    from hsphr.jobs.api import reconstruct
    from hsphr.measuring.api import measure, unmix
    from hsphr.modelling.opening import forward_model
    from hsphr.modelling.simulation import simulate
    from hsphr.report.page import write_report

# Imported on first use, so that each command loads only the libraries that it needs.
_HOMES = {
    "acquire": "hsphr.acquiring",
    "calibrate": "hsphr.calibrating",
    "check": "hsphr.checking",
    "HsphrError": "hsphr.errors",
    "Result": "hsphr.files.result",
    "export": "hsphr.files.exports",
    "forward_model": "hsphr.modelling.opening",
    "measure": "hsphr.measuring.api",
    "open_capture": "hsphr.files.recording",
    "open_result": "hsphr.files.stored_result",
    "reconstruct": "hsphr.jobs.api",
    "simulate": "hsphr.modelling.simulation",
    "unmix": "hsphr.measuring.api",
    "write_report": "hsphr.report.page",
}

__all__ = [
    "HsphrError",
    "Result",
    "acquire",
    "calibrate",
    "check",
    "export",
    "forward_model",
    "measure",
    "open_capture",
    "open_result",
    "reconstruct",
    "simulate",
    "unmix",
    "write_report",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'hsphr' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return sorted(__all__)
