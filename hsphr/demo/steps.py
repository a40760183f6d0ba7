"""Write a bench file, calibrate, acquire, reconstruct, report, and compare with the truth."""

import sys
from dataclasses import dataclass
from itertools import count
from pathlib import Path

from calibration.stored import arrays_path
from hsphr.api.calibration import calibrate
from hsphr.bench.opening import open_bench
from hsphr.bench.runs import OUTPUTS, REPORT, RESULT, run_bench
from hsphr.demo.picture import save_picture
from hsphr.files.outputs import check_folder, staged_output
from hsphr.files.stored_result import read_result
from hsphr.views.report.page import write_report
from instrument.bench.template import simulated_bench_text
from simulators.bench import DEMO_OPTICS
from simulators.scoring import field_errors

DEFAULT_FOLDER = "hsphr-demo"
BENCH, CALIBRATION, PICTURE = "bench.toml", "calibration.json", "picture.png"
OBJECTIVE = (5, 0.25)  # magnification and aperture: a dozen cells of 15 um fit the small sensor
RIM_PX = 16  # much of the light from here misses the sensor


@dataclass(frozen=True)
class Demo:
    folder: Path
    errors: dict[float, float]  # by wavelength

    def __str__(self) -> str:
        mean = sum(self.errors.values()) / len(self.errors)
        bands = ", ".join(f"{error:.3f} at {nm:g} nm" for nm, error in self.errors.items())
        return (
            f"Error against the true object: {mean:.3f}\n"
            f"  ({bands};\n"
            f"  the ratio of norms of the complex field, without a rim of {RIM_PX} pixels)\n"
            f"Picture: {self.folder / PICTURE}\n"
            f"Report:  {self.folder / REPORT}"
        )


def run_demo(folder: Path | None, *, force: bool) -> Demo:
    folder = folder or _default_folder(force)
    plain_files = (BENCH, CALIBRATION, arrays_path(Path(CALIBRATION)).name, PICTURE)
    check_folder(folder, OUTPUTS | dict.fromkeys(plain_files), force=force)
    bench = folder / BENCH
    with staged_output(bench, force=force) as staged:
        staged.write_text(_bench_text(), encoding="utf-8")

    _say(f"Calibrating the simulated bench in {bench}, which has a real one's flaws.")
    calibrate(bench, force=force)
    _say("Measuring stained cells on it.")
    run_bench(bench, folder, write_report, force=force)

    result = read_result(folder / RESULT)
    with staged_output(folder / PICTURE, force=force) as staged:
        save_picture(result, staged)
    with open_bench(bench) as opened:
        assert opened.simulation
        truth = opened.simulation.true_field(result.wavelengths_nm)
    errors = field_errors(result.field, truth, RIM_PX)
    return Demo(folder, dict(zip(result.wavelengths_nm.tolist(), errors.tolist(), strict=True)))


def _default_folder(force: bool) -> Path:
    """A second demo goes beside the first."""
    names = (DEFAULT_FOLDER if number == 1 else f"{DEFAULT_FOLDER}-{number}" for number in count(1))
    return next(Path(name) for name in names if force or not Path(name).exists())


def _bench_text() -> str:
    text = simulated_bench_text(DEMO_OPTICS, ideal=False, everyday=True, objective=OBJECTIVE)
    return text.replace('name = ""', 'name = "Stained cells on a simulated bench"', 1)


def _say(message: str) -> None:
    print(message, file=sys.stderr, flush=True)
