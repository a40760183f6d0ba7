"""The result file: OME-Zarr 0.5 (docs/reference/formats/result.md), also with a time axis."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import zarr
from zarr.codecs import BloscCodec, Crc32cCodec

from hsphr.files.writers.contents import PARTS, STRIP_ROWS, ExportContents
from hsphr.files.writers.series_contents import SeriesContents
from hsphr.files.writers.zarr_store import AtomicStore

_TIME_AXIS = {"name": "t", "type": "time", "unit": "second"}
_BAND_AXIS = {"name": "c", "type": "channel"}
_IMAGE_AXES = [{"name": name, "type": "space", "unit": "micrometer"} for name in "yx"]


class _Timing(NamedTuple):
    first_s: float
    step_s: float


def write(contents: ExportContents, path: Path) -> None:
    root = zarr.create_group(
        AtomicStore(path), attributes={"hsphr": contents.record(complete=False)}
    )
    arrays = [_create(root, name, contents.result.shape, "cyx") for name in PARTS]
    brightest = _fill(arrays, contents)
    images = contents.maps | contents.previews()
    for name, image in images.items():
        _create(root, name, image.shape, "yx")[:] = image
    _describe(root, contents, images, brightest, contents.record())


def write_series(series: SeriesContents, path: Path) -> None:
    first, count = series.first, len(series.points)
    root = zarr.create_group(AtomicStore(path), attributes={"hsphr": series.record(complete=False)})
    shape = first.result.shape
    arrays = [_create(root, name, (count, *shape), "tcyx") for name in PARTS]
    maps = {name: _create(root, name, (count, *shape[1:]), "tyx") for name in first.maps}
    brightest = 0.0
    for step, contents in enumerate(series):
        brightest = max(brightest, _fill(arrays, contents, (step,)))
        for name, array in maps.items():
            array[step] = contents.maps[name]
    # OME-Zarr itself knows only even steps.
    times = root.create_array("time_s", shape=(count,), dtype=float, dimension_names=["t"])
    times[:] = series.times_s
    timing = _Timing(series.times_s[0], series.even_step_s or series.mean_step_s)
    _describe(root, first, maps, brightest, series.record(), timing)


def _fill(arrays: list[Any], contents: ExportContents, step: tuple[int, ...] = ()) -> float:
    """Returns the greatest amplitude."""
    brightest = 0.0
    for band, top, strip in contents.strips():
        for array, part in zip(arrays, PARTS.values(), strict=True):
            array[*step, band, top : top + len(strip)] = part(strip)
        brightest = max(brightest, float(np.abs(strip).max()))
    return brightest


def _describe(
    root: zarr.Group,
    contents: ExportContents,
    images: Iterable[str],
    brightest: float,
    record: dict[str, Any],
    timing: _Timing | None = None,
) -> None:
    shown = {"amplitude": (0.0, brightest or 1.0), "phase_rad": (-np.pi, np.pi)}
    for name, limits in shown.items():
        root[name].update_attributes({"ome": _cube(contents, name, "0", limits, timing)})
    for name in images:
        root[name].update_attributes({"ome": _image(contents, name, "0", _IMAGE_AXES, timing)})
    # A viewer that is given the whole folder shows the amplitude.
    cover = _cube(contents, "amplitude", "amplitude/0", shown["amplitude"], timing)
    root.update_attributes({"ome": cover, "hsphr": record})


def _create(root: zarr.Group, name: str, shape: tuple[int, ...], axes: str) -> Any:
    return root.create_group(name).create_array(
        "0",
        shape=shape,
        dtype=np.float32,
        chunks=(1,) * (len(shape) - 2) + tuple(min(STRIP_ROWS, side) for side in shape[-2:]),
        compressors=[BloscCodec(cname="zstd", clevel=1, shuffle="shuffle"), Crc32cCodec()],
        fill_value=np.nan,  # so that a lost chunk cannot pass for a dark patch
        dimension_names=list(axes),
    )


def _image(
    contents: ExportContents,
    name: str,
    path: str,
    axes: list[dict[str, str]],
    timing: _Timing | None,
) -> dict[str, Any]:
    scale = [1.0] * (len(axes) - 2) + [contents.result.pixel_pitch_um] * 2
    transformations: list[dict[str, Any]] = [{"type": "scale", "scale": scale}]
    if timing:
        start = [timing.first_s] + [0.0] * len(axes)
        axes = [_TIME_AXIS, *axes]
        transformations = [
            {"type": "scale", "scale": [timing.step_s, *scale]},
            {"type": "translation", "translation": start},
        ]
    level = {"path": path, "coordinateTransformations": transformations}
    return {"version": "0.5", "multiscales": [{"name": name, "axes": axes, "datasets": [level]}]}


def _cube(
    contents: ExportContents,
    name: str,
    path: str,
    limits: tuple[float, float],
    timing: _Timing | None,
) -> dict[str, Any]:
    window = {"min": limits[0], "max": limits[1], "start": limits[0], "end": limits[1]}
    channels = [
        {"label": label, "color": "FFFFFF", "window": window, "active": index == 0}
        for index, label in enumerate(contents.band_names())
    ]
    image = _image(contents, name, path, [_BAND_AXIS, *_IMAGE_AXES], timing)
    return image | {"omero": {"channels": channels}}
