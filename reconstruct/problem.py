"""What was measured, and how: everything that a solver may know."""

from dataclasses import dataclass
from typing import Annotated, get_type_hints

import numpy as np

from reconstruct.numerics.stacks import Array, Stack
from reconstruct.physics.free_space import sideways_px


@dataclass(frozen=True)
class FurtherWave:
    """Light from the same object that does not interfere with the main wave, and so adds a frame
    of its own: the polarisation that the SLM leaves alone, or a ghost from two reflections."""

    share: float  # its power over the main wave's
    modulated: bool = True  # False: it sees flat phase masks, and no leak
    extra_mm: float = 0.0  # its path to the sensor, less the main wave's
    shift_px: tuple[float, float] = (0.0, 0.0)  # of its image, down and right


@dataclass(frozen=True, eq=False)
class Problem:
    """T frames of an object lit in K bands. `reconstruct.physics.chain` has the model in full.

        frames[t] = pixels(sum_k source_power[k] |propagate_tk(mask[t, k] beam[k] field[k])|^2)

    Masks and beam have `oversampling` samples to a pixel of the frames, and are centred on them:
    an array H' high starts (H' - oversampling H) // 2 rows above the frames. Beyond them, a mask's
    phase is taken as zero, and its amplitude and the beam as continuing.

    Each array declares its axes, by which it is sorted, cut and binned: `y x` are the sensor's
    pixels, `Y X` the masks' samples, and `yx` is a pair, down and right.
    """

    frames: Annotated[Stack, "frame y x"]  # real, dark level removed
    wavelengths_nm: Annotated[Array, "band"]
    pixel_pitch_um: float
    distance_mm: Annotated[Array, "frame"]
    source_power: Annotated[Array, "band"]  # in the frames' units
    mask_phase_rad: Annotated[Stack | None, "frame Y X"]
    mask_phase_scale: Annotated[Array, "band"]
    periodic: bool = False  # the light wraps round on exactly the masks' grid
    mask_leak: Annotated[Array | None, "band"] = None  # complex: light that is left unmodulated
    mask_amplitude: Annotated[Stack | None, "frame Y X"] = None  # real; or one for all frames
    beam: Annotated[Stack | None, "band Y X"] = None  # complex, of order 1; or one for all bands
    valid: Annotated[Stack | None, "frame y x"] = None  # False: saturated or bad, and left out
    oversampling: int = 1
    focal_shift_mm: Annotated[Array | None, "band"] = None  # added to the distance
    band_shift_px: Annotated[Array | None, "band yx"] = None  # of each band's image
    aperture: float | None = None  # numerical, of a stop after the SLM
    aperture_edge: float = 0.1  # the width of its rim, as a share of its radius
    pupil_terms: Annotated[Array | None, "band term"] = None  # complex: see `pupil.Aberrations`
    pixel_fill: float = 0.0  # the width over which a pixel gathers light, in pitches
    source_blur_px: float = 0.0  # sigma of the blur that a source of some size gives
    further_waves: tuple[FurtherWave, ...] = ()
    reported_bands: Annotated[Array | None, "reported"] = None  # those to return; None: all
    reported_margin_px: int = 0  # of the field beyond the frames, to return with the rest
    upsample: int = 1  # the returned field's samples across a pixel of the frames
    # From how far beyond the sensor light that matters reaches it. None: not yet measured.
    scatter_reach_px: float | None = None
    # The frequency within which the masks keep nearly all light. None: not measured; as if sharp.
    mask_cycles_px: float | None = None
    # The camera's noise, where it was measured: variance = read + gain x frames.
    noise_read_variance: float | None = None
    noise_gain: float | None = None
    model_error: float = 0.0  # in the result, from what calibration could not explain
    # Corrections that are found from the frames.
    mask_shift_px: tuple[float, float] = (0.0, 0.0)  # down and right of where they are stated
    frame_shift_px: Annotated[Array | None, "frame yx"] = None  # of each frame's image
    frame_power: Annotated[Array | None, "frame band"] = None  # about 1; may lack the bands' axis
    # Added to every prediction. A solver keeps here what it does not differentiate.
    added_light: Annotated[Stack | None, "frame y x"] = None

    @property
    def frame_count(self) -> int:
        return self.frames.shape[0]

    @property
    def frame_shape(self) -> tuple[int, int]:
        return (self.frames.shape[1], self.frames.shape[2])

    @property
    def band_count(self) -> int:
        return len(self.wavelengths_nm)

    @property
    def reported(self) -> Array:
        return np.arange(self.band_count) if self.reported_bands is None else self.reported_bands

    @property
    def solved_samples(self) -> int:
        """The unknowns across a pixel: `upsample`, as far as the masks' grid can carry them."""
        return max(n for n in range(1, self.upsample + 1) if self.oversampling % n == 0)

    @property
    def coded(self) -> bool:
        return self.mask_phase_rad is not None or self.mask_amplitude is not None

    @property
    def mask_extent(self) -> tuple[int, int]:
        """In the frames' pixels; with no masks, the frames' own."""
        masks = self.mask_amplitude if self.mask_phase_rad is None else self.mask_phase_rad
        if masks is None:
            return self.frame_shape
        return (masks.shape[1] // self.oversampling, masks.shape[2] // self.oversampling)

    @property
    def spread_px(self) -> int:
        """How far sideways the steepest ray that grid and aperture pass travels to the sensor."""
        longest_um = float(self.wavelengths_nm.max()) * 1e-3
        sine = longest_um * self.oversampling / (2 * self.pixel_pitch_um)
        if self.aperture:
            sine = min(sine, self.aperture * (1 + self.aperture_edge / 2))
        farthest_mm = float(np.abs(self.distance_mm).max())
        return int(np.ceil(sideways_px(sine, farthest_mm, self.pixel_pitch_um)))


AXES: dict[str, list[str]] = {
    name: hint.__metadata__[0].split()
    for name, hint in get_type_hints(Problem, include_extras=True).items()
    if hasattr(hint, "__metadata__")
}
STACKS = tuple(name for name, axes in AXES.items() if len(axes) == 3)
SURVEYED = ("scatter_reach_px", "mask_cycles_px")  # found from the rest


def band_axis(name: str, value: Stack | None) -> int | None:
    """Of a value for this field; None if it is the same in all bands."""
    axes = AXES.get(name, [])[: len(getattr(value, "shape", ()))]
    if value is None or "band" not in axes or (name in STACKS and value.shape[0] == 1):
        return None
    return axes.index("band")


def is_flat_beyond(name: str) -> bool:
    """Past a stack's edge a phase is zero, and anything else continues."""
    return name.endswith("_rad")
