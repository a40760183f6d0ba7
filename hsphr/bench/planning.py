"""What a bench will give and cost, from its file alone. `check` says the same of the devices."""

import math
from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from hsphr.bench.opening import BenchSource, bench_calibration, loaded_bench
from hsphr.errors import HsphrError, user_errors
from hsphr.jobs.forecast import forecast
from instrument import planning
from instrument.bench import Bench
from instrument.bench.keys import check_table
from instrument.bench.schema import SIMULATED
from instrument.detail import Apertures, half_periods_um
from instrument.devices import CameraState, SlmState
from instrument.optics import Optics

if TYPE_CHECKING:
    from calibration.stored import Calibration
    from simulators.virtual.flaws import Options

Plan = dict[str, Any]

# Where the bench file does not say: a common machine-vision sensor, a full-HD panel, and an
# exposure that averages the liquid crystal's flicker.
USUAL_SENSOR, USUAL_PANEL, USUAL_EXPOSURE_MS = (2048, 2448), (1080, 1920), 20.0
TABULATED = (0.5, 2, 4)  # further distances, in multiples of the advised one


@user_errors()
def plan(bench: BenchSource) -> Plan:
    """What a bench will resolve, and what it costs to record and solve. No device is opened.

    Args:
        bench: A bench file, or a dict of its tables. Its calibration is used, if it has one.

    Returns:
        What `hsphr plan --json` prints, with units in the keys and lengths at the object:
        "field_of_view_um" (height, width), "resolution_um" (a half-period) and what it is
        "limited_by", "spectral_resolution_nm", "bands", "masks", "record_seconds", "solve_seconds"
        and "memory_bytes" on this computer, "advised_distance_mm", the same figures "by_distance",
        and "assumptions" and "warnings".
    """
    return bench_outlook(loaded_bench(bench), None, None)


def bench_outlook(bench: Bench, camera: CameraState | None, slm: SlmState | None) -> Plan:
    """Without a device to ask, its size is taken from the files, or else assumed."""
    known = _Known(bench, _calibration(bench), _simulation(bench))
    assumptions = []
    if camera is None and known.frame_shape is None:
        assumptions.append(
            f"The sensor is taken as {USUAL_SENSOR[1]} x {USUAL_SENSOR[0]} pixels. For another "
            "size, give roi = { width = ..., height = ... } under [camera]."
        )
    camera = camera or CameraState("", "", known.frame_shape or USUAL_SENSOR, bit_depth=12)
    exposure_ms = bench.camera.exposure_ms
    if isinstance(exposure_ms, str):
        exposure_ms = USUAL_EXPOSURE_MS
        assumptions.append(f'An exposure of "auto" is taken as {exposure_ms:g} ms.')
    if bench.sample.magnification != 1 and not known.apertures.objective_na:
        assumptions.append(
            "The objective is taken to pass every ray, which few do. Give objective_na under "
            "[sample]."
        )
    masks = bench.masks.count or planning.masks_needed(bench.optics)
    recording = planning.plan(
        bench.optics,
        camera,
        slm or SlmState("", known.panel_shape(camera.shape)),
        masks=masks,
        average=bench.acquisition.average,
        settle_ms=bench.slm.settle_ms,
        exposure_ms=exposure_ms,
    )
    advised_mm = planning.advised_distance_mm(bench.optics, camera.shape)
    others = (round(advised_mm * times, 9) for times in TABULATED)
    distances = {mm for mm in others if not math.isclose(mm, bench.optics.distance_mm, rel_tol=0.2)}
    distances |= {bench.optics.distance_mm, advised_mm}
    rows = {mm: _at_distance(known, camera.shape, mm) for mm in sorted(distances)}
    stated, refusal = rows[bench.optics.distance_mm]
    pitch_um = bench.optics.pixel_pitch_um / bench.sample.magnification
    return {
        "frame_shape": list(camera.shape),
        "magnification": bench.sample.magnification,
        "pixel_pitch_um": pitch_um,
        "field_of_view_um": [side * pitch_um for side in camera.shape],
        **stated,
        "advised_masks": planning.masks_needed(bench.optics),
        "record_seconds": recording.record_seconds,
        "capture_bytes": recording.capture_bytes,
        "advised_distance_mm": advised_mm,
        "by_distance": [row for row, _ in rows.values()],
        "assumptions": [*bench.notes, *assumptions],
        "warnings": [*recording.warnings, *refusal],
    }


@dataclass(frozen=True)
class _Known:
    """What is measured comes first, then what is typed, then what is simulated."""

    bench: Bench
    calibration: "Calibration | None"
    simulation: "Options | None"

    @property
    def frame_shape(self) -> tuple[int, int] | None:
        if roi := self.bench.camera.roi:
            return roi.height, roi.width
        if self.simulation and self.bench.camera.driver == SIMULATED:
            return self.simulation.camera_shape
        return self.calibration.model.frame_shape if self.calibration else None

    def panel_shape(self, frame_shape: tuple[int, int]) -> tuple[int, int]:
        if self.simulation and self.bench.slm.driver == SIMULATED:
            from simulators.virtual.truth import Truth

            return Truth(self.bench.optics, self.simulation).slm_shape
        if self.calibration:
            return self.calibration.model.panel_shape
        # One that covers the frame, since a guess must not earn a warning.
        short, long = (math.ceil(n / self.bench.optics.slm_pixel_px) for n in sorted(frame_shape))
        return max(short, USUAL_PANEL[0]), max(long, USUAL_PANEL[1])

    @property
    def apertures(self) -> Apertures:
        bench, simulated = self.bench, self.simulation
        objective_na = (bench.sample.objective_na or 0) / bench.sample.magnification
        relay_na, source_mrad = bench.geometry.aperture_na, bench.source.size_mrad
        if self.calibration:
            model = self.calibration.model
            relay_na = model.aperture or relay_na
            blur_um = model.source_blur_px * model.pixel_pitch_um
            source_mrad = blur_um / model.distance_mm or source_mrad
        if simulated:
            objective_na = (
                objective_na or simulated.objective_na / simulated.objective_magnification
            )
            relay_na = relay_na or simulated.aperture_na
            source_mrad = source_mrad or simulated.source_size_mrad
        return Apertures(objective_na, relay_na, source_mrad)


def _at_distance(known: _Known, shape: tuple[int, int], mm: float) -> tuple[Plan, list[str]]:
    """The figures that depend on the distance, and why it could not be solved, if so."""
    bench, model, stated_mm = known.bench, None, known.bench.optics.distance_mm
    optics: Optics = bench.optics.model_copy(update={"distance_mm": mm})
    masks = bench.masks.count or planning.masks_needed(optics)
    if calibration := known.calibration:
        further_mm = mm - calibration.record.stated.distance_mm
        measured_mm = max(calibration.model.distance_mm + further_mm, mm / 2)
        model = calibration.model.changed(distance_mm=measured_mm)
    measured = model.restating(optics) if model else optics
    limits = half_periods_um(measured, known.apertures, shape, masks, bench.masks.kind)
    row = {
        "distance_mm": mm,
        "resolution_um": max(limits.values()) / bench.sample.magnification,
        "limited_by": max(limits, key=limits.__getitem__),
        "spectral_resolution_nm": planning.resolution_nm(optics),
        "bands": planning.band_count(optics),
        "masks": masks,
    }
    try:
        with user_errors():
            cost = forecast(optics, shape, masks, bench.masks.kind, model, rough=mm != stated_mm)
    except HsphrError as error:
        refusal = f"This computer could not reconstruct it. {error}"
        return row | {"solve_seconds": None, "memory_bytes": None}, [refusal]
    return row | {"solve_seconds": float(cost.seconds), "memory_bytes": int(cost.memory_bytes)}, []


def _calibration(bench: Bench) -> "Calibration | None":
    """Unless it is faulty, or of other parts, both of which `check` tells."""
    with suppress(HsphrError), user_errors():
        calibration, optics = bench_calibration(bench), bench.optics
        if calibration and calibration.same_source(optics):
            stated = calibration.record.stated
            if math.isclose(stated.pixel_pitch_um, optics.pixel_pitch_um, rel_tol=0.05):
                return calibration
    return None


def _simulation(bench: Bench) -> "Options | None":
    if not bench.simulated:
        return None
    from simulators.virtual.flaws import Options

    return check_table(Options, bench.simulation, bench.path, "simulation")
