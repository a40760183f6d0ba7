"""OME-TIFF: one image for amplitude and one for phase, with a channel for each wavelength."""

import json
from collections.abc import Iterable
from datetime import UTC, datetime
from math import prod
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from hsphr.files.writers.contents import PARTS, ExportContents
from hsphr.files.writers.series_contents import SeriesContents

LARGEST_CLASSIC_BYTES = 2**32 - 2**26
PAGE_BYTES = 1000  # at most, of each plane's tags and its share of the description
_DESCRIPTION_TO_COME = "description to come"


def write(contents: ExportContents, path: Path) -> None:
    starts = _lay_out(contents, path, _description(contents.record()))
    _fill([contents], path, starts)


def write_series(series: SeriesContents, path: Path) -> None:
    starts = _lay_out(series.first, path, _DESCRIPTION_TO_COME, series)
    _fill(series, path, starts)
    # Each time point's warnings are known only once it has been finished.
    text = str(tifffile.tiffcomment(path))
    text = text.replace(_DESCRIPTION_TO_COME, _description(series.record()), 1)
    tifffile.tiffcomment(path, text.encode())


def _lay_out(
    contents: ExportContents, path: Path, description: str, series: SeriesContents | None = None
) -> dict[str, int]:
    """Write empty planes. Returns where each image's values start in the file."""
    shape, pitch_um = contents.result.shape, contents.result.pixel_pitch_um
    steps = (len(series.points),) if series else ()
    planes = prod(steps) * (len(PARTS) * shape[0] + len(contents.maps))
    size = planes * (4 * prod(shape[1:]) + PAGE_BYTES)
    starts = {}
    with tifffile.TiffWriter(path, ome=True, bigtiff=size > LARGEST_CLASSIC_BYTES) as tiff:
        for name in (*PARTS, *contents.maps):
            # In micrometres, OME's default.
            metadata: dict[str, Any] = dict.fromkeys(("PhysicalSizeX", "PhysicalSizeY"), pitch_um)
            metadata |= {"Name": name} | (_channels(contents) if name in PARTS else {"axes": "YX"})
            if name == "amplitude":
                metadata["Description"] = description
            if series:
                metadata |= _times(series, shape[0] if name in PARTS else 1)
                metadata["axes"] = f"T{metadata['axes']}"
            place: Any = tiff.write(
                shape=(*steps, *(shape if name in PARTS else shape[1:])),
                dtype=np.float32,
                metadata=metadata,
                returnoffset=True,
                photometric="minisblack",
                resolution=(1e4 / pitch_um,) * 2,
                resolutionunit="CENTIMETER",
            )
            starts[name] = place[0]
    return starts


def _fill(steps: Iterable[ExportContents], path: Path, starts: dict[str, int]) -> None:
    with path.open("r+b") as file:
        for step, contents in enumerate(steps):
            bands, height, width = contents.result.shape
            for band, top, strip in contents.strips():
                for name, part in PARTS.items():
                    file.seek(starts[name] + 4 * ((step * bands + band) * height + top) * width)
                    file.write(part(strip).tobytes())
            for name, image in contents.maps.items():
                file.seek(starts[name] + 4 * step * height * width)
                file.write(image.astype(np.float32, copy=False).tobytes())


def _description(record: dict[str, Any]) -> str:
    # JSON's own escapes, so that no user's text has to survive XML's.
    return json.dumps(record).translate({ord(mark): f"\\u{ord(mark):04x}" for mark in "&<>"})


def _channels(contents: ExportContents) -> dict[str, Any]:
    wavelengths = contents.result.wavelengths_nm.tolist()
    channels = {
        "Name": contents.band_names(),
        "EmissionWavelength": wavelengths,
        "EmissionWavelengthUnit": ["nm"] * len(wavelengths),
    }
    return {"axes": "CYX", "Channel": channels}


def _times(series: SeriesContents, channels: int) -> dict[str, Any]:
    """In seconds, OME's default."""
    first = series.points[0]
    zero = datetime.fromisoformat(first.started).timestamp() - first.time_s
    times: dict[str, Any] = {
        "AcquisitionDate": datetime.fromtimestamp(zero, UTC).isoformat(timespec="milliseconds"),
        "Plane": {"DeltaT": np.repeat(series.times_s, channels).tolist()},
    }
    return times | ({"TimeIncrement": step_s} if (step_s := series.even_step_s) else {})
