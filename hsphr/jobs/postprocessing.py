"""From the field in the SLM's plane to the object: flattened, refocused, and judged."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hsphr.files.magnification import at_the_sensor, magnified, rescaled_gap
from hsphr.files.result import ResultRecord, description_of, stack_of
from hsphr.jobs import postprocessing_words as words
from hsphr.jobs.options import PostProcessing
from instrument.stopping import stop_if_asked
from reconstruct.analysis.autofocus import find_focus
from reconstruct.analysis.background.plane import ClearBackground, find_clear_background
from reconstruct.analysis.background.source_change import background_amplitudes
from reconstruct.analysis.background.tilt import Flattened, planes_of, tilt_error
from reconstruct.analysis.background.zero_phase import background_phase
from reconstruct.analysis.lattice import find_lattice
from reconstruct.analysis.overview import overview_of
from reconstruct.analysis.refocus import Refocused
from reconstruct.numerics.box import Box
from reconstruct.numerics.stacks import Array, Cropped, Stack
from reconstruct.physics.free_space import spread_px
from reconstruct.solution import WARNED_ERROR
from reconstruct.tiling.join import JoinedField
from reconstruct.tiling.layout import Layout

# Errors, as ratios of norms, that earn a warning. A good result is within 0.03 of the truth, and
# a slope or a bow weighs most at the rim, where results are poorer anyway.
WARNED_ERRORS = {"tilt": 0.075, "defocus": 0.045, "grid": 0.035, "bow": 0.12}
WIDEST_SPREAD = 4  # of the steepest ray over the gap, in widths of the field
# Up to this many values, a second pass finds the background's phase again after refocusing.
REZEROED_VALUES = 2**22


@dataclass(frozen=True)
class Surround:
    """More of the field than is wanted. Out of focus, a region's light lies partly round it."""

    field: Stack
    wanted: Box


def surround_of(field: JoinedField) -> Surround:
    """All that was solved for the sake of a region."""
    layout = field.layout
    rows, columns = layout.extent()
    wider = Layout(replace(layout.rows, wanted=rows), replace(layout.columns, wanted=columns))
    corner = layout.rows.wanted.start - rows.start, layout.columns.wanted.start - columns.start
    return Surround(replace(field, layout=wider), Box(*corner, *layout.shape))


def postprocessed(
    result: ResultRecord,
    asked: PostProcessing,
    *,
    slm_period_px: float | None = None,
    surround: Surround | None = None,
    known_tilt: dict[str, Any] | None = None,
) -> ResultRecord:
    """The result with what is asked done as it is read, and with a verdict on what is left.

    It may have been finished before: gaps and tilts are then counted from the SLM's plane.
    `known_tilt`, another result's correction, serves where there is no clear background.
    """
    magnification, result = asked.magnification or result.magnification, at_the_sensor(result)
    work = _PostProcessor(
        result, surround or Surround(stack_of(result), Box(0, 0, *result.shape[1:]))
    )
    work.look_for_grid(slm_period_px or _recorded_period_px(result))
    stop_if_asked()
    gap_mm = work.choose_gap(rescaled_gap(asked.refocus, magnification, 1.0))
    stop_if_asked()
    # Refocusing a tilted field would move the picture sideways.
    if asked.flatten:
        work.flatten(gap_mm, known_tilt)
    else:
        work.judge_tilt()
    work.refocus(gap_mm)
    return magnified(work.result(), magnification)


def _recorded_period_px(result: ResultRecord) -> float | None:
    calibrated = (result.calibration or {}).get("camera_pixels_per_slm_pixel")
    return result.fit.chosen.get("grid_period_px", calibrated and calibrated * result.upsample)


class _PostProcessor:
    def __init__(self, result: ResultRecord, surround: Surround) -> None:
        self._before, self._field, self._wanted = result, surround.field, surround.wanted
        self._nm, self._pitch_um = result.wavelengths_nm, result.pixel_pitch_um
        self._overview = overview_of(self._field, self._nm)
        self._background = find_clear_background(self._overview)
        self._corrections = dict(result.corrections)
        self._earlier_gap_mm = float(self._corrections.get("refocus", {}).get("gap_mm", 0))
        self._found: dict[str, Any] = {}
        self._errors: dict[str, float] = {}
        self._warnings: list[str] = []
        self._remarks: list[str] = []
        self._notched: list[Array] = []
        self._shifts_px: Array | None = None
        self._background_is_zero = False

    def look_for_grid(self, period_px: float | None) -> None:
        if period_px and (lattice := find_lattice(self._field, self._overview, period_px)):
            self._errors["grid"], self._notched = lattice.error, lattice.frequencies
            self._found["grid_period_px"] = period_px
            if lattice.error > WARNED_ERRORS["grid"]:
                self._warnings.append(words.grid(lattice.error, period_px))

    def choose_gap(self, asked: str | float | None) -> float:
        """How far the field is still to be carried."""
        best = find_focus(self._field, self._nm, self._pitch_um, self._overview, self._notched)
        gap_mm = 0.0
        if asked == "auto":
            gap_mm = round(best.gap_mm, 4) if best else 0.0
            if not (best or self._earlier_gap_mm):
                self._remarks.append(words.NOT_REFOCUSED)
        elif asked is not None:
            gap_mm = float(asked) - self._earlier_gap_mm
            spread = spread_px(self._nm.max(), gap_mm, self._pitch_um)
            if spread > WIDEST_SPREAD * max(self._field.shape[1:]):
                self._warnings.append(words.gap_too_wide(float(asked)))
        if best and asked is None and best.is_bare_beam():
            self._remarks.append(words.beam(self._earlier_gap_mm + best.gap_mm))
        elif best and asked != "auto":
            error = best.error_at(gap_mm)
            self._errors["defocus"] = error * best.detail_share
            if error > WARNED_ERRORS["defocus"]:
                self._warnings.append(words.defocus(error, self._earlier_gap_mm + best.gap_mm))
        if asked is not None:
            whole_mm = round(self._earlier_gap_mm + gap_mm, 9)
            self._corrections["refocus"] = {"gap_mm": whole_mm, "found": asked == "auto"}
        return gap_mm

    def judge_tilt(self) -> None:
        if not (background := self._background):
            self._remarks.append(words.TILT_UNKNOWN)
            return
        power = self._overview.power[self._overview.cells_in(self._wanted)]
        error = self._errors["tilt"] = tilt_error(background.planes, power)
        if error > max(WARNED_ERRORS["tilt"], 3 * background.uncertainty_rad):
            self._warnings.append(words.slope(error))
        self._judge_bow(background)

    def _judge_bow(self, background: ClearBackground) -> None:
        if background.bow_rad:
            self._errors["bow"] = background.bow_rad
        if background.bow_rad > WARNED_ERRORS["bow"]:
            self._warnings.append(words.bow(background.bow_rad))

    def flatten(self, gap_mm: float, known_tilt: dict[str, Any] | None) -> None:
        seen, overview, background = self._field, self._overview, self._background
        if gap_mm and not (background and background.is_well_known):
            # Fringes cover the background out of focus, and a tilt is the same in every plane.
            seen = Refocused(self._field, self._nm, self._pitch_um, gap_mm)
            overview = overview_of(seen, self._nm)
            background = find_clear_background(overview)
            if not background:
                seen, overview, background = self._field, self._overview, self._background
        amplitudes = None
        if background:
            planes = planes_of(seen, self._nm, overview, background)
            if self._before.calibration:  # which says how bright the empty bench was
                amplitudes = background_amplitudes(seen, overview, background)
            self._background_is_zero = seen is self._field
            self._errors["tilt"] = background.uncertainty_rad
            self._judge_bow(background)
        elif known_tilt and "flatten" not in self._corrections:
            planes = self._planes_for(known_tilt)
            self._remarks.append(words.TILT_BORROWED)
        else:
            self._remarks.append(words.NOT_FLATTENED)
            return
        self._field = Flattened(self._field, planes, amplitudes)
        tilts_mrad = planes[:, 1:] * self._nm[:, None] / (2 * np.pi * self._pitch_um)
        if self._earlier_gap_mm:  # over which the tilt has carried the picture sideways
            self._shifts_px = tilts_mrad * self._earlier_gap_mm / self._pitch_um
        if earlier := self._corrections.get("flatten"):
            tilts_mrad += np.transpose([earlier["tilt_y_mrad"], earlier["tilt_x_mrad"]])
        self._corrections["flatten"] = {
            "tilt_y_mrad": tilts_mrad[:, 0].round(5).tolist(),
            "tilt_x_mrad": tilts_mrad[:, 1].round(5).tolist(),
            "clear_share": round(background.share, 3) if background else 0.0,
        }
        power = np.multiply(
            (earlier or {}).get("background_power", 1.0), 1 if amplitudes is None else amplitudes**2
        )
        if power.ndim:
            self._corrections["flatten"]["background_power"] = power.round(4).tolist()

    def _planes_for(self, tilt: dict[str, Any]) -> Array:
        tilts_mrad = np.transpose(
            [np.zeros(len(self._nm)), tilt["tilt_y_mrad"], tilt["tilt_x_mrad"]]
        )
        planes = tilts_mrad * 2 * np.pi * self._pitch_um / self._nm[:, None]
        planes[:, 0] = background_phase(Cropped(Flattened(self._field, planes), self._wanted))
        return np.asarray(planes)

    def refocus(self, gap_mm: float) -> None:
        if not gap_mm and self._shifts_px is None:
            return
        self._field = Refocused(self._field, self._nm, self._pitch_um, gap_mm, self._shifts_px)
        # Fringes blur the commonest phase, which was made zero out of focus.
        if not self._background_is_zero and np.prod(self._field.shape) <= REZEROED_VALUES:
            field = self._field[:, :, :]
            planes = np.outer(background_phase(Cropped(field, self._wanted)), (1, 0, 0))
            self._field = Flattened(field, planes)

    def result(self) -> ResultRecord:
        before = self._before
        chosen = before.fit.chosen | self._found
        if (expected := chosen.get("expected_error")) is not None:
            of_fit = chosen.get("expected_error_from", {}).get("fit", expected)
            parts = chosen["expected_error_from"] = {"fit": of_fit, **self._errors}
            chosen["expected_error"] = float(np.linalg.norm(list(parts.values())))
        kept = [warning for warning in before.fit.warnings if not words.is_verdict(warning)]
        warnings = kept + self._warnings
        if not warnings and (chosen.get("expected_error") or 0) > WARNED_ERROR:
            warnings = [words.errors_add_up(chosen["expected_error"], parts)]
        fit = replace(before.fit, chosen=chosen, warnings=warnings)
        description = replace(
            description_of(before), corrections=self._corrections, remarks=tuple(self._remarks)
        )
        field = Cropped(self._field, self._wanted)
        return ResultRecord(field, description, fit, before.measured, before.predicted)
