"""Opens the bench that a bench file describes, simulated or real."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from os import PathLike, fspath
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hsphr.errors import HsphrError, user_errors
from instrument.asking import operator_confirms
from instrument.bench import Bench, bench_from, load_bench
from instrument.bench.keys import check_table
from instrument.bench.schema import SIMULATED
from instrument.devices import Devices
from instrument.errors import InstrumentError

if TYPE_CHECKING:
    from calibration.stored import Calibration
    from instrument.acquisition.specification import CaptureSpec
    from instrument.planning import AcquisitionPlan
    from simulators.bench import SimulatedBench

BenchSource = Bench | str | PathLike[str] | Mapping[str, Any]

# A mapping stands for a file of this name in the working folder, where its relative paths start.
MAPPING_NAME = Path("The bench mapping")
OBJECT_OUT_TIMEOUT_S = 86_400.0


@dataclass(frozen=True)
class OpenBench:
    bench: Bench
    devices: Devices
    simulation: "SimulatedBench | None"

    def take_object_out(self) -> None:
        """Return once the object is out of the beam. On a real bench the operator is asked."""
        self._move_object("Take the object out of the beam", "out")

    def put_object_back(self) -> None:
        self._move_object("Put the object back in the beam", "in")

    def _move_object(self, request: str, place: str) -> None:
        if self.simulation and self.bench.camera.driver == SIMULATED:
            self.simulation.object_in = place == "in"
        elif not operator_confirms(f"The light is off. {request}", place, OBJECT_OUT_TIMEOUT_S):
            raise InstrumentError(
                f"Nobody confirmed that the object is {place}. Run this in a terminal; for "
                "unattended runs, set reference = false under [acquisition]."
            )


@user_errors()
def read_bench(source: BenchSource) -> Bench:
    """Check every key of a bench file or a mapping, but for the options of a user's own driver."""
    from instrument.opening import check_driver_options

    bench = loaded_bench(source)
    check_driver_options(bench, own_drivers=False)
    if bench.simulated or bench.simulation:
        from simulators.bench import SimulatedBench

        check_table(SimulatedBench.Options, bench.simulation, bench.path, "simulation")
    return bench


@contextmanager
def open_bench(source: BenchSource, *, object_in: bool = True) -> Iterator[OpenBench]:
    """The light is not switched on here. However the block ends, it is switched off.

    Without `object_in`, a simulated bench is as it stands for calibration.
    """
    from instrument.opening import open_devices

    bench = read_bench(source)
    with user_errors():
        simulation = _simulate(bench, object_in) if bench.simulated else None
        with open_devices(bench, simulation.devices if simulation else None) as devices:
            yield OpenBench(bench, devices, simulation)


def bench_calibration(bench: Bench) -> "Calibration | None":
    """The calibration that the bench file names, if it has been made."""
    if bench.calibration is None or not bench.calibration.exists():
        return None
    from calibration.stored import load_calibration

    return load_calibration(bench.calibration)


def bench_plan(opened: OpenBench, masks: int) -> "AcquisitionPlan":
    """What to expect of an acquisition at the exposure that is now set."""
    from instrument.planning import plan

    bench, camera = opened.bench, opened.devices.camera.state()
    return plan(
        bench.optics,
        camera,
        opened.devices.slm.state(),
        masks=masks,
        average=bench.acquisition.average,
        settle_ms=bench.slm.settle_ms,
        exposure_ms=camera.exposure_ms or 0.0,
    )


def with_plan_warnings(spec: "CaptureSpec", opened: OpenBench) -> "CaptureSpec":
    """They go into the capture, and from there into its result."""
    return replace(spec, warnings=(*spec.warnings, *bench_plan(opened, spec.masks).warnings))


def loaded_bench(source: BenchSource) -> Bench:
    """With only the bench's own keys checked, for which no driver is imported."""
    if isinstance(source, Bench):
        return source
    if isinstance(source, Mapping):
        return bench_from(_as_toml(source), MAPPING_NAME)
    if isinstance(source, str | PathLike):
        return load_bench(source)
    raise HsphrError(
        f"The bench is a {type(source).__name__}. Give the path of a bench file, or a dict of its "
        "tables."
    )


def _as_toml(value: Any) -> Any:
    """A copy in the types that a file would give. A key whose value is None is left out."""
    if isinstance(value, Mapping):
        return {str(key): _as_toml(item) for key, item in value.items() if item is not None}
    if isinstance(value, list | tuple | range):
        return [_as_toml(item) for item in value]
    if isinstance(value, PathLike):
        return fspath(value)
    return value.tolist() if hasattr(value, "tolist") else value  # NumPy's arrays and numbers


def _simulate(bench: Bench, object_in: bool) -> "SimulatedBench":
    from simulators.bench import SimulatedBench

    options = check_table(SimulatedBench.Options, bench.simulation, bench.path, "simulation")
    simulation = SimulatedBench(bench.optics, options, folder=bench.path.absolute().parent)
    if not object_in:
        simulation.begin_calibration()
    return simulation
