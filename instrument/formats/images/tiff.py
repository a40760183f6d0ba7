"""TIFF, be it plain, ImageJ's, OME or a microscope's, through tifffile and imagecodecs."""

import struct
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from instrument.errors import InstrumentError
from instrument.formats.file_formats import RECORD_AGAIN
from instrument.formats.images.decoding import Decoder, ImageFile, check_image_size, read_packed
from instrument.formats.images.lzw import garbled_at

_LOSSLESS = ("NONE", "CCITT", "LZW", "DEFLATE", "PIXTIFF", "PACKBITS", "LZMA", "ZSTD", "PNG")
_LOSSY = ("JPEG", "JP2000", "WEBP", "LERC", "JETRAW", "LOG")
_WHITE_IS_ZERO, _BLACK_IS_ZERO, _RGB, _PALETTE, _MOSAIC = 0, 1, 2, 3, 32803
_LZW = 5
_BITS_REVERSED = 2  # of the tag FillOrder
_ALPHAS = {1, 2}  # of the tag ExtraSamples
# Programs that measure the stored values, and keep a colour table only to display them.
_MEASURING = {"imagej", "ome", "micromanager", "lsm", "stk", "metaseries", "fluoview", "nih", "sis"}


def open_tiff(path: Path, *, palette_indices: bool = False) -> ImageFile:
    with _open(path) as tiff:
        pages = [page for page in tiff.pages if not page.keyframe.is_reduced]
        _refuse_cut_short(tiff)
        if not pages:
            raise NotImplementedError("its pages are thumbnails, as in a photo camera's raw file")
        for page in pages:
            _check_layout(page.keyframe, path)
        first, series = pages[0].keyframe, tiff.series[0]
        _refuse_hyperstack(series, len(pages), _planes_in(first, tiff), path)
        shape = (first.imagelength, first.imagewidth)
        decoders: list[Decoder]
        if series.is_truncated:  # ImageJ's stacks over 4 GB, and MetaMorph's, list one page
            decoders = _unlisted_pages(tiff, series, first, path)
        else:
            decoders = [
                partial(_read_page, path, page.index, plane)
                for page in pages
                for plane in _planes_in(page.keyframe, tiff)
            ]
        notes = _display_notes(first, tiff)
        if _is_signed_by_imagej(first, tiff):
            decoders = [partial(_signed, decoder) for decoder in decoders]
        elif _shows_palette(first, tiff) and not palette_indices:
            decoders = [partial(_through_palette, decoder, first.colormap) for decoder in decoders]
        return ImageFile(path, shape, decoders, notes, from_array=tiff.is_shaped)


def _open(path: Path) -> Any:
    import tifffile

    # An OME series may span files; each file is asked only for its own pages.
    return tifffile.TiffFile(path, _multifile=False)


def _refuse_cut_short(tiff: Any) -> None:
    """tifffile gives the pages that it can reach, and only logs that others are lost."""
    if not len(tiff.pages):
        raise ValueError("it has no page")
    tiff.filehandle.seek(tiff.pages.next_page_offset)
    (next_page,) = struct.unpack(tiff.tiff.offsetformat, tiff.filehandle.read(tiff.tiff.offsetsize))
    if next_page:
        raise ValueError(f"it ends after page {len(tiff.pages)}, before its last")
    listed = (tiff.imagej_metadata or {}).get("images", 0) // tiff.pages[0].samplesperpixel
    if len(tiff.pages) == 1 and listed > 1 and not tiff.series[0].is_truncated:
        raise ValueError(f"it ends before the last of its {listed} images")


def _check_layout(page: Any, path: Path) -> None:
    check_image_size(path, page.imagelength, page.imagewidth)
    compression = getattr(page.compression, "name", str(page.compression))
    if any(name in compression for name in _LOSSY):
        raise InstrumentError(
            f"{path} is a TIFF with {compression} inside, a compression that can be lossy and "
            f"alter values. {RECORD_AGAIN} Use LZW, deflate or no compression."
        )
    if page.compression != 1 and not any(name in compression for name in _LOSSLESS):
        raise NotImplementedError(f"a TIFF with compression {compression}")
    if page.photometric not in (_WHITE_IS_ZERO, _BLACK_IS_ZERO, _RGB, _PALETTE, _MOSAIC):
        raise NotImplementedError(f"a TIFF in colours of the kind {page.photometric!r}")
    if page.dtype is None or page.dtype.kind == "c":
        raise NotImplementedError("a TIFF of complex or unusual numbers")


def _planes_in(page: Any, tiff: Any) -> list[int | None]:
    """The images that one page holds. None: one image, perhaps with colours."""
    if page.imagedepth > 1:
        return list(range(page.imagedepth))
    if page.photometric == _RGB:
        # tifffile has long saved a NumPy stack of three or four images as colour planes.
        several = tiff.is_shaped and page.axes == "SYX" and len(tiff.pages) == 1
    else:
        alpha = page.samplesperpixel == 2 and _ALPHAS & set(page.extrasamples)
        several = page.samplesperpixel > 1 and not alpha
    return list(range(page.samplesperpixel)) if several else [None]


def _refuse_hyperstack(series: Any, pages: int, planes: list[int | None], path: Path) -> None:
    sizes = zip(series.axes, series.shape, strict=True)
    stacked = [axis for axis, size in sizes if axis not in "YXS" and size > 1]
    if len(stacked) > 1 or min(pages, len(planes)) > 1:
        raise InstrumentError(
            f"{path} is a hyperstack ({series.axes} = {series.shape}), so the order of its images "
            "is ambiguous. Save the one series that you want as a plain stack."
        )


def _unlisted_pages(tiff: Any, series: Any, first: Any, path: Path) -> list[Decoder]:
    if series.dataoffset + series.nbytes > tiff.filehandle.size:
        raise ValueError("it ends before its last image")
    stored = series.dtype.newbyteorder(tiff.byteorder)
    starts = range(series.dataoffset, series.dataoffset + series.nbytes, first.nbytes)
    return [partial(read_packed, path, start, first.shape, stored) for start in starts]


def _read_page(path: Path, index: int, plane: int | None) -> NDArray[Any]:
    with _open(path) as tiff:
        page = tiff.pages[index]
        _check_lzw(page, tiff.filehandle)
        pixels, axes = page.asarray(), page.keyframe.axes
    if plane is not None:
        counted = "Z" if "Z" in axes else "S"
        pixels, axes = pixels.take(plane, axes.index(counted)), axes.replace(counted, "")
    return np.moveaxis(pixels, 0, -1) if axes.startswith("S") else pixels


def _check_lzw(page: Any, file: Any) -> None:
    from imagecodecs import bitorder_decode

    if page.keyframe.compression != _LZW:
        return
    for offset, length in zip(page.dataoffsets, page.databytecounts, strict=False):
        file.seek(offset)
        strip = file.read(min(length, file.size))
        if page.keyframe.fillorder == _BITS_REVERSED:
            strip = bytes(bitorder_decode(strip))
        if (place := garbled_at(strip)) is not None:
            raise ValueError(f"its LZW data are garbled at byte {offset + place}")


def _is_signed_by_imagej(page: Any, tiff: Any) -> bool:
    """ImageJ stores signed 16-bit counts plus 32768, with a calibration that takes it off."""
    about = tiff.imagej_metadata or {}
    line = [about.get(key) for key in ("cf", "c0", "c1")]
    return line == [0, -32768, 1] and page.dtype == np.uint16


def _signed(decoder: Decoder) -> NDArray[np.int16]:
    return (decoder().astype(np.int32) - 32768).astype(np.int16)


def _shows_palette(page: Any, tiff: Any) -> bool:
    """To a picture editor the stored values are only places in the palette."""
    indexed = page.photometric == _PALETTE and page.dtype == np.uint8
    return indexed and not _MEASURING & tiff.flags


def _through_palette(decoder: Decoder, colormap: NDArray[Any]) -> NDArray[np.uint8]:
    palette = colormap.T >> 8 if colormap.max() > 255 else colormap.T
    return palette.astype(np.uint8)[decoder()]


def _display_notes(page: Any, tiff: Any) -> list[str]:
    asks = {
        "inverted": page.photometric == _WHITE_IS_ZERO,
        "turned or mirrored": page.tags.valueof("Orientation", 1) != 1,
        "through a colour table": page.photometric == _PALETTE and not _shows_palette(page, tiff),
        "through ImageJ's calibration": "cf" in (tiff.imagej_metadata or {})
        and not _is_signed_by_imagej(page, tiff),
    }
    return [
        f"A TIFF asks to be displayed {how}; its values were taken as they are stored."
        for how, asked in asks.items()
        if asked
    ]
