"""Hyperspectral phase retrieval for a lensless bench. `__all__` is the whole public API."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from hsphr._numba_cache import choose_numba_cache
from hsphr._shadowing import refuse_shadowed_packages

refuse_shadowed_packages()
choose_numba_cache()

if TYPE_CHECKING:
    from hsphr.api.calibration import calibrate
    from hsphr.api.exporting import export
    from hsphr.api.reconstruction import reconstruct
    from hsphr.api.recording import open_capture
    from hsphr.api.result import Result, open_result
    from hsphr.bench.acquiring import acquire
    from hsphr.bench.checking import check
    from hsphr.bench.planning import plan
    from hsphr.errors import HsphrError
    from hsphr.modelling.opening import forward_model
    from hsphr.modelling.simulation import simulate
    from hsphr.quantify.api import measure, unmix
    from hsphr.views.report.page import write_report

# Imported on first use, so that each command loads only the libraries that it needs.
_HOMES = {
    "acquire": "hsphr.bench.acquiring",
    "calibrate": "hsphr.api.calibration",
    "check": "hsphr.bench.checking",
    "HsphrError": "hsphr.errors",
    "Result": "hsphr.api.result",
    "export": "hsphr.api.exporting",
    "forward_model": "hsphr.modelling.opening",
    "measure": "hsphr.quantify.api",
    "open_capture": "hsphr.api.recording",
    "open_result": "hsphr.api.result",
    "plan": "hsphr.bench.planning",
    "reconstruct": "hsphr.api.reconstruction",
    "simulate": "hsphr.modelling.simulation",
    "unmix": "hsphr.quantify.api",
    "write_report": "hsphr.views.report.page",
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
    "plan",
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
