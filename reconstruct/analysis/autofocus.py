"""The gap between the object and the plane in which its field was recovered."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from reconstruct.analysis.overview import Overview, read_bands
from reconstruct.analysis.refocus import Refocused
from reconstruct.analysis.sharpness import ThroughFocus, entropy, rms, slopes_of
from reconstruct.numerics.binning import binned
from reconstruct.numerics.smoothing import box_blur, typical
from reconstruct.numerics.stacks import Array, Stack

WINDOW_PX, SMALLEST_PX = 224, 32
# Gaps are first sought on coarser pixels, in a window that is at most this many of them wide.
BINNINGS, SCANNED_PX = (2, 4, 8), 112
# In units of pitch^2 / wavelength. Against the gap, the entropy of a sharp object has a valley
# about eight of these wide.
SCAN_STEP = 3.0
MOST_VALLEYS = 3  # that are searched finely
VALLEY_LEEWAY = 0.1  # of entropy: how much shallower than the deepest such a valley may be
# A plane is sharper if it lowers the entropy by LEAST_GAIN + CHANCE_GAIN / sqrt(number of values).
# Scenes of `benchmarks/analysis.py` that are in focus already gain at most half as much.
LEAST_GAIN, CHANCE_GAIN = 0.015, 2.0

# A beam with no object in it is known by three things.
BEAM_BORDER = 0.15  # its amplitude at the window's border is less than this share of the typical
# The area above 5 % of that amplitude, over the area above 25 %: 2.2 for a Gaussian beam, and 1.1
# behind a hard aperture.
BEAM_TAIL_AREA = 1.3
BEAM_ROUGHNESS = 0.16  # real beams have up to 0.1, and bright patterns on a dark ground 0.3


@dataclass(frozen=True)
class ObjectFocus:
    gap_mm: float  # positive: the object lies upstream
    detail_share: float  # the root of the field's mean detail over that of the window judged
    _seen_at: Callable[[float], Array]

    def error_at(self, gap_mm: float) -> float:
        """The ratio of norms by which the window, refocused by so much, differs from its best."""
        field, focused = self._seen_at(gap_mm), self._seen_at(self.gap_mm)
        overlap = np.abs((field * focused.conj()).sum((1, 2), dtype=complex)).sum()
        power = (np.abs(field) ** 2 + np.abs(focused) ** 2).sum(dtype=float) / 2
        return float(np.sqrt(max(2 - 2 * overlap / power, 0)))

    def is_bare_beam(self) -> bool:
        """Whether the light there fades smoothly into the dark on all sides. An aberrated beam is
        sharpest at the lens that bent it, which need not be the plane of interest."""
        amplitude = np.abs(self._seen_at(self.gap_mm)).mean(0)
        border = np.concatenate([amplitude[[0, -1]].ravel(), amplitude[:, [0, -1]].ravel()])
        level = np.sqrt(typical(amplitude**2))
        dim, lit = (np.count_nonzero(amplitude > share * level) for share in (0.05, 0.25))
        return bool(
            rms(border) < BEAM_BORDER * level
            and dim > BEAM_TAIL_AREA * lit
            and rms(amplitude - box_blur(amplitude, 2)) < BEAM_ROUGHNESS * rms(amplitude)
        )


def find_focus(
    field: Stack,
    wavelengths_nm: Array,
    pitch_um: float,
    overview: Overview,
    notched: Sequence[Array] = (),
) -> ObjectFocus | None:
    """Judged where the field has most detail. None: no plane is clearly sharper than its own."""
    if min(field.shape[1:]) < SMALLEST_PX:
        return None
    nm = wavelengths_nm[overview.bands]
    box = overview.window(WINDOW_PX, field.shape, overview.detail)
    window = read_bands(field, overview.bands, box)
    here = ThroughFocus(window, nm, pitch_um, notched)
    usual = rms(slopes_of(here.at(0)))
    if not usual > 1e-4 * rms(window):
        return None
    finest_mm = pitch_um**2 / nm.mean()

    def seen_near(gap_mm: float) -> Callable[[float], Array]:
        """Over a wide gap, the light of a window's object lies mostly outside the window."""
        if box.shape == field.shape[1:] or abs(gap_mm) < WINDOW_PX * finest_mm / 8:
            return here.at
        view = Refocused(field, wavelengths_nm, pitch_um, gap_mm)
        moved = np.array([view.window(band, box) for band in overview.bands])
        there = ThroughFocus(moved, nm, pitch_um, notched)
        return lambda mm: there.at(mm - gap_mm)

    least = entropy(here.at(0), usual) - LEAST_GAIN - CHANCE_GAIN / np.sqrt(window.size)
    cells = overview.detail[overview.cells_in(box)]
    share = float(np.sqrt(min(overview.detail.mean() / (cells.mean() or np.inf), 1)))
    focus = None
    for start_mm, step_mm in _valleys(field, nm, pitch_um, overview):
        seen_at = seen_near(start_mm)
        cost = partial(lambda seen_at, mm: entropy(seen_at(mm), usual), seen_at)
        value, gap_mm = _descend(cost, start_mm, step_mm / 2, finest_mm)
        if value < least:
            least, focus = value, ObjectFocus(gap_mm, share, seen_at)
    return focus


def _valleys(
    field: Stack, nm: Array, pitch_um: float, overview: Overview
) -> Iterator[tuple[float, float]]:
    """The deepest of ever coarser and wider scans: each one's gap, and the step that found it."""
    reached_mm = 0.0
    for binning in BINNINGS:
        if reached_mm and min(field.shape[1:]) < binning * SMALLEST_PX:
            return
        box = overview.window(binning * SCANNED_PX, field.shape, overview.detail)
        window = np.concatenate(
            [binned(read_bands(field, [k], box), binning, whole=True) for k in overview.bands]
        )
        coarse = ThroughFocus(window, nm, binning * pitch_um)
        usual = rms(slopes_of(coarse.at(0))) or 1.0
        step_mm = SCAN_STEP * (binning * pitch_um) ** 2 / nm.mean()
        # At the ends, the steepest rays cross three eighths of the window.
        steps = int(np.ceil(0.75 * min(window.shape[1:]) / SCAN_STEP))
        gaps = step_mm * np.arange(-steps, steps + 1)
        costs = np.array([entropy(coarse.at(mm), usual) for mm in gaps])
        valleys = 1 + np.flatnonzero((costs[1:-1] <= costs[:-2]) & (costs[1:-1] < costs[2:]))
        valleys = valleys[np.argsort(costs[valleys])][: 1 if reached_mm else MOST_VALLEYS]
        for valley in valleys:
            if (
                abs(gaps[valley]) >= reached_mm
                and costs[valley] <= costs[valleys[0]] + VALLEY_LEEWAY
            ):
                yield float(gaps[valley]), step_mm
        reached_mm = 0.9 * gaps[-2]


def _descend(
    cost: Callable[[float], float], gap_mm: float, step_mm: float, finest_mm: float
) -> tuple[float, float]:
    """The bottom of the valley round `gap_mm`, by ever shorter steps and then a parabola."""
    cost = cache(cost)
    while True:
        for _ in range(4):
            trio = [round(gap_mm + side * step_mm, 9) for side in (0, -1, 1)]
            gap_mm = min(trio, key=cost)
            if gap_mm == trio[0]:
                break
        if step_mm < 2 * finest_mm:
            break
        step_mm /= 2
    middle, left, right = map(cost, trio)
    if gap_mm == trio[0] and left + right > 2 * middle:
        gap_mm += step_mm * (left - right) / (2 * (left + right - 2 * middle))
    return cost(gap_mm), float(gap_mm)
