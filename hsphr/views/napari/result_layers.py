"""Amplitude, phase and optical path of a result, or of each time point of a series."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from matplotlib.colors import to_hex

from hsphr.errors import HsphrError
from hsphr.files.lazy_images import LazyImages
from hsphr.files.result import ResultRecord, relief_of
from hsphr.views.band_view import PATH_COLOURS, PHASE_COLOURS, band_view, spread_bands
from hsphr.views.colour import colour_weights
from hsphr.views.napari.layers import Layer, Scene, notify
from reconstruct.numerics.box import Box
from reconstruct.numerics.stacks import Array

MOST_BAND_LAYERS = 8  # with more, the list of layers no longer fits a laptop's screen
PATCH_PX = 128
KEPT_PATHS_BYTES = 256e6


@dataclass(frozen=True)
class TimePointResult:
    """A result that is opened when it is needed."""

    result: Callable[[], ResultRecord]
    warnings: list[str]
    time_s: float | None = None  # None unless it is of a series


def result_layers(
    time_points: list[TimePointResult], title: str, remarks: Sequence[str] = ()
) -> list[Layer]:
    """A few bands get layers of their own, and many share a slider. `remarks` hold throughout."""
    first = time_points[0].result()
    nm, order = first.wavelengths_nm, np.argsort(first.wavelengths_nm).tolist()
    sliders = {}
    if timed := time_points[0].time_s is not None:
        sliders["time"] = len(time_points)
    if len(nm) > MOST_BAND_LAYERS:
        sliders["wavelength"] = len(nm)
    warnings = list(
        dict.fromkeys([*remarks, *(text for at in time_points for text in at.warnings)])
    )
    metadata: dict[str, Any] = {
        "sample": first.sample,
        "notes": first.notes,
        "magnification": first.magnification,
        "wavelengths_nm": nm[order].tolist(),
        "warnings": warnings,
    }
    if timed:
        metadata["times_s"] = [time_point.time_s for time_point in time_points]
    origin_um = tuple(px * first.pixel_pitch_um for px in first.origin_px)
    scene = Scene(title, tuple(sliders), first.shape[1:], first.pixel_pitch_um, origin_um, metadata)
    source = _Source(time_points, sliders, order, warnings)

    layers = _band_layers(scene, source, first)
    # Its range is unknown until it is unwrapped, so napari sets the contrast when it is shown.
    path = scene.image("optical path (nm)", source.path(), colormap=PATH_COLOURS, visible=False)
    places = list(np.ndindex(*sliders.values()))
    labels = scene.labels({place: source.label(place) for place in places if place})
    doubts = {
        place: [*remarks, *time_points[source.time(place)].warnings]
        for place in (places if timed else [()])
    }
    notify(warnings)
    return [*layers, path, *labels, *scene.warnings(doubts)]


def _band_layers(scene: Scene, source: "_Source", first: ResultRecord) -> list[Layer]:
    nm = first.wavelengths_nm
    bands: dict[str, int | None] = {"": None}
    if "wavelength" not in scene.sliders:
        bands = {f" {nm[band]:.6g} nm": band for band in source.order}
    top, colours = _top_amplitude(first), _band_colours(nm)
    amplitudes: list[Layer] = []
    phases: list[Layer] = []
    for name, band in bands.items():
        amplitudes.append(
            scene.image(
                f"amplitude{name}",
                source.part(np.abs, band),
                colormap="gray" if band is None else colours[band],
                contrast_limits=(0.0, top),
                blending="additive" if amplitudes else "translucent_no_depth",
            )
        )
        phases.append(
            scene.image(
                f"phase{name}",
                source.part(np.angle, band),
                colormap=PHASE_COLOURS,
                contrast_limits=(-np.pi, np.pi),
                visible=False,
            )
        )
    return amplitudes + phases


def _band_colours(wavelengths_nm: Array) -> list[str]:
    """Added together, they make a clear background white."""
    if len(wavelengths_nm) == 1:
        return ["gray"]
    weights = colour_weights(wavelengths_nm).clip(0)
    return [to_hex(colour) for colour in (weights / weights.sum(axis=0)).clip(0, 1)]


def _top_amplitude(result: ResultRecord) -> float:
    """Of a few patches along the diagonal, in a few bands."""
    height, width = (min(side, PATCH_PX) for side in result.shape[1:])
    patches = {
        Box(
            int(at * (result.shape[1] - height)), int(at * (result.shape[2] - width)), height, width
        )
        for at in (0.2, 0.5, 0.8)
    }
    bands = spread_bands(result, 3)
    return max(band_view(result, band, box).top_amplitude for band in bands for box in patches)


class _Source:
    """From a place of the sliders to an image."""

    def __init__(
        self,
        time_points: list[TimePointResult],
        sliders: dict[str, int],
        order: list[int],
        told: list[str],
    ) -> None:
        self.order = order
        self._time_points, self._sliders, self._told = time_points, sliders, told
        self._first = time_points[0].result()
        self._shape = (*sliders.values(), *self._first.shape[1:])

    def time(self, place: tuple[int, ...]) -> int:
        return place[0] if "time" in self._sliders else 0

    def label(self, place: tuple[int, ...]) -> str:
        words = []
        if (time_s := self._time_points[self.time(place)].time_s) is not None:
            words.append(f"{time_s:.1f} s")
        if "wavelength" in self._sliders:
            words.append(f"{self._first.wavelengths_nm[self.order[place[-1]]]:.6g} nm")
        return ", ".join(words)

    def part(self, of_field: Callable[[Array], Array], band: int | None) -> LazyImages:
        """Of one band, or of the one that the last slider picks."""

        def read(place: tuple[int, ...], rows: slice, columns: slice) -> Array:
            k = self.order[place[-1]] if band is None else band
            return of_field(self._result(self.time(place)).read(slice(k, k + 1), rows, columns)[0])

        return LazyImages(self._shape, np.float32, read)

    def path(self) -> LazyImages:
        @lru_cache(max(1, int(KEPT_PATHS_BYTES / 4 / self._shape[-2] / self._shape[-1])))
        def unwrapped(time: int) -> Array:
            relief = relief_of(self._result(time))
            new = [warning for warning in relief.warnings if warning not in self._told]
            self._told += new
            notify(new)
            return relief.height_nm

        # napari matches axes from the last, so a map with a time needs the bands' axis too.
        shape = self._shape if "time" in self._sliders else self._shape[-2:]
        return LazyImages(shape, np.float32, lambda at, ys, xs: unwrapped(self.time(at))[ys, xs])

    def _result(self, time: int) -> ResultRecord:
        result, first = self._time_points[time].result(), self._first
        if _grid(result) != _grid(first):
            raise HsphrError(
                f"The result at {self._time_points[time].time_s:g} s has other bands or "
                "pixels than the first. Open it by itself, or reconstruct all time points alike."
            )
        return result


def _grid(result: ResultRecord) -> tuple[object, ...]:
    return result.shape, result.origin_px, result.pixel_pitch_um, result.wavelengths_nm.tolist()
