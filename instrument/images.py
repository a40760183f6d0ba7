"""Grey images from TIFF, PNG and BMP files, with their values as stored."""

import logging
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from instrument.errors import InstrumentError

MAX_IMAGE_PIXELS = 2**28

_TIFF_STARTS = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_DEEP_COLOUR = re.compile(r"(RGB[AX]?|LA);16[BLN]")
_LUMA = (0.299, 0.587, 0.114)

# tifffile logs what it finds wrong with a file, which would come on top of our one message.
logging.getLogger("tifffile").addHandler(logging.NullHandler())


def read_image(path: str | Path, *, colour_to_grey: bool = False) -> NDArray[Any]:
    """The one image in a file, as (rows, columns)."""
    path = Path(path)
    with reading_image(path):
        if not is_tiff(path):
            return to_grey(_read_with_pillow(path), path, colour_to_grey)
        import tifffile

        with tifffile.TiffFile(path) as tiff:
            pages = full_size_pages(tiff)
            if len(pages) != 1:
                raise InstrumentError(f"{path} holds {len(pages)} images. Save one on its own.")
            return to_grey(read_tiff_page(pages[0], path), path, colour_to_grey)


def is_tiff(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(4) in _TIFF_STARTS


@contextmanager
def reading_image(path: Path, *clear_errors: type[Exception]) -> Iterator[None]:
    """Decoders fail on a damaged file with errors of every type; give one message for all."""
    if not path.is_file():
        problem = "is a folder" if path.is_dir() else "does not exist"
        raise InstrumentError(f"{path} {problem}. Name an image file (TIFF, PNG or BMP).")
    clear: tuple[type[Exception], ...] = (InstrumentError, MemoryError, PermissionError)
    try:
        yield
    except clear + clear_errors:
        raise
    except Exception as error:
        raise InstrumentError(
            f"{path} is damaged, cut short or not an image ({error}). "
            "Copy it again, or save it as TIFF, PNG or BMP."
        ) from error


def full_size_pages(tiff: Any) -> list[Any]:
    """The pages of a `tifffile.TiffFile`, without its thumbnails."""
    return [page for page in tiff.pages if not page.keyframe.is_reduced]


def read_tiff_page(page: Any, path: Path) -> NDArray[Any]:
    """A page of tifffile's, as (rows, columns) or (rows, columns, colours)."""
    import tifffile

    layout = page.keyframe
    _check_size(path, layout.imagelength, layout.imagewidth)
    if layout.compression not in tifffile.TIFF.DECOMPRESSORS:
        # tifffile leaves LZW to a large optional package; Pillow has it built in.
        return _read_with_pillow(path, page.index)
    pixels = page.asarray()
    if not pixels.size or pixels.ndim not in (2, 3):
        raise ValueError(f"page {page.index + 1} has shape {pixels.shape}")
    if layout.axes.startswith("S"):
        return np.moveaxis(pixels, 0, -1)
    if layout.photometric == tifffile.PHOTOMETRIC.PALETTE and layout.dtype == np.uint8:
        palette = layout.colormap.T
        return _through_palette(pixels, palette >> 8 if palette.max() > 255 else palette)
    return pixels


def to_grey(pixels: NDArray[Any], name: object, colour_to_grey: bool = False) -> NDArray[Any]:
    """Drop the colour axis, if any, of an image that is grey in all but form."""
    if pixels.dtype == bool:
        pixels = pixels * np.uint8(255)
    pixels = pixels.astype(pixels.dtype.newbyteorder("="), copy=False)
    if pixels.ndim == 2:
        return pixels
    colours = [pixels[..., index] for index in range(1 if pixels.shape[-1] < 3 else 3)]
    # Some SLMs listen to one colour of the video signal, so their images fill only that one.
    used = [colour for colour in colours if colour.any()] or colours
    if len(used) != 2 and all(np.array_equal(used[0], other) for other in used[1:]):
        return np.ascontiguousarray(used[0])
    if not colour_to_grey:
        raise InstrumentError(
            f"{name} is a colour image: its red, green and blue differ. Save it as greyscale, "
            "without a false-colour map."
        )
    grey = pixels[..., :3] @ np.array(_LUMA)
    return (grey if pixels.dtype.kind == "f" else grey.round()).astype(pixels.dtype)


def _check_size(path: Path, rows: int, columns: int) -> None:
    if rows * columns > MAX_IMAGE_PIXELS:
        raise InstrumentError(
            f"{path} is {columns} x {rows} pixels, past the limit of "
            f"{MAX_IMAGE_PIXELS // 10**6} megapixels. Crop it."
        )


def _read_with_pillow(path: Path, page: int = 0) -> NDArray[Any]:
    from PIL import Image

    with Image.open(path) as image:
        image.seek(page)
        _check_size(path, image.height, image.width)
        if image.format in ("PNG", "TIFF") and _DEEP_COLOUR.fullmatch(_raw_layout(image)):
            return _read_deep_colour(path, page, _raw_layout(image))
        if image.format == "TIFF" and image.mode.startswith("RGB") and _tiff_bits(image) > 8:
            raise InstrumentError(
                f"{path} is a rare kind of 16-bit colour TIFF, which would lose its low bits. "
                "Save it uncompressed, or run: pip install imagecodecs"
            )
        if image.mode == "P":
            palette = np.reshape(image.getpalette("RGB") or [], (-1, 3))
            return _through_palette(np.asarray(image), palette)
        return np.asarray(image.convert("RGB") if image.mode in ("CMYK", "YCbCr") else image)


def _tiff_bits(image: Any) -> int:
    return int(np.max(image.tag_v2.get(258, 8)))


def _through_palette(indices: NDArray[Any], palette: NDArray[Any]) -> NDArray[np.uint8]:
    return palette.astype(np.uint8)[indices]


def _raw_layout(image: Any) -> str:
    """Pillow's name for the stored pixels; empty for a TIFF with a plane for each colour."""
    if image.format == "PNG":
        return str(image.tile[0].args)
    return str(image.tile[0].args[0]) if image.tag_v2.get(284, 1) == 1 else ""


def _read_deep_colour(path: Path, page: int, layout: str) -> NDArray[Any]:
    """Pillow keeps only the high byte of 16-bit colour, so decode once for each byte."""
    from PIL import Image

    def decode(raw_layout: str) -> NDArray[np.uint16]:
        with Image.open(path) as image:
            image.seek(page)
            tile: Any = image.tile[0]
            args = raw_layout if image.format == "PNG" else (raw_layout, *tile.args[1:])
            image.tile = [tile._replace(args=args)]
            return np.asarray(image).astype(np.uint16)

    if layout == "LA;16B":
        both = decode("RGBA")
        return both[..., 0] << 8 | both[..., 1]
    big_endian = layout.endswith("B") or (layout.endswith("N") and sys.byteorder == "big")
    return decode(layout) << 8 | decode(layout[:-1] + ("L" if big_endian else "B"))
