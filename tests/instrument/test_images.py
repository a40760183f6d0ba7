import struct
import zlib

import numpy as np
import pytest
import tifffile
from PIL import Image

from instrument.errors import InstrumentError
from instrument.images import read_image

DEEP = np.random.default_rng(0).integers(0, 2**16, (6, 9), np.uint16)
GREY = (DEEP >> 8).astype(np.uint8)


@pytest.mark.parametrize(
    ("ending", "mode"),
    [(ending, mode) for ending in ("png", "BMP", "tif") for mode in ("L", "RGB", "RGBA", "P")]
    + [("png", "LA")],
)
def test_grey_in_any_form(tmp_path, ending, mode):
    Image.fromarray(GREY).convert(mode).save(tmp_path / f"a.{ending}")
    found = read_image(tmp_path / f"a.{ending}")
    assert found.dtype == np.uint8
    np.testing.assert_array_equal(found, GREY)


def test_a_shuffled_palette_gives_the_greys_shown(tmp_path):
    image = Image.fromarray(255 - GREY)
    image.putpalette(np.arange(255, -1, -1).repeat(3).tolist())
    image.save(tmp_path / "a.png")
    np.testing.assert_array_equal(read_image(tmp_path / "a.png"), GREY)


@pytest.mark.parametrize("compression", [None, "tiff_lzw", "packbits", "tiff_adobe_deflate"])
def test_sixteen_bit_tiff(tmp_path, compression):
    Image.fromarray(DEEP).save(tmp_path / "a.tif", compression=compression)
    np.testing.assert_array_equal(read_image(tmp_path / "a.tif"), DEEP)


@pytest.mark.parametrize(("colour_type", "samples"), [(0, 1), (4, 2), (2, 3), (6, 4)])
def test_sixteen_bit_png_keeps_its_low_bits(tmp_path, colour_type, samples):
    def chunk(kind, data):
        return struct.pack(">I", len(data)) + kind + data + zlib.crc32(kind + data).to_bytes(4)

    rows = b"".join(b"\0" + row.repeat(samples).astype(">u2").tobytes() for row in DEEP)
    (tmp_path / "a.png").write_bytes(
        b"\x89PNG\r\n\x1a\n"
        + chunk(b"IHDR", struct.pack(">IIBBBBB", 9, 6, 16, colour_type, 0, 0, 0))
        + chunk(b"IDAT", zlib.compress(rows))
        + chunk(b"IEND", b"")
    )
    np.testing.assert_array_equal(read_image(tmp_path / "a.png"), DEEP)


@pytest.mark.parametrize("samples", [3, 4])
def test_compressed_sixteen_bit_colour_tiff_keeps_its_low_bits(tmp_path, samples, monkeypatch):
    pixels = np.dstack([DEEP] * samples)
    options = {"photometric": "rgb", "compression": "zlib", "predictor": True}
    for order in "<>":
        tifffile.imwrite(tmp_path / "a.tif", pixels, byteorder=order, **options)
        with monkeypatch.context() as patch:  # as for LZW, which is OpenCV's default
            patch.setattr(tifffile.TIFF, "DECOMPRESSORS", {})
            np.testing.assert_array_equal(read_image(tmp_path / "a.tif"), DEEP)


def test_one_filled_colour_is_grey(tmp_path):
    Image.fromarray(np.dstack([0 * GREY, GREY, 0 * GREY])).save(tmp_path / "a.png")
    np.testing.assert_array_equal(read_image(tmp_path / "a.png"), GREY)


def test_real_colour_only_on_request(tmp_path):
    Image.new("RGB", (4, 4), (200, 100, 50)).save(tmp_path / "a.png")
    with pytest.raises(InstrumentError, match="colour image"):
        read_image(tmp_path / "a.png")
    assert read_image(tmp_path / "a.png", colour_to_grey=True)[0, 0] == 124


def test_a_stack_is_not_one_image(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", np.stack([GREY, GREY]))
    with pytest.raises(InstrumentError, match="holds 2 images"):
        read_image(tmp_path / "a.tif")


def test_a_tiff_without_a_size_is_named(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", GREY, metadata=None)
    with tifffile.TiffFile(tmp_path / "a.tif", mode="r+") as tiff:
        tiff.pages[0].tags["ImageWidth"].overwrite(0)
    with pytest.raises(InstrumentError, match="damaged"):
        read_image(tmp_path / "a.tif")


@pytest.mark.parametrize("ending", ["png", "bmp", "tif"])
def test_a_truncated_image_is_named(tmp_path, ending):
    path = tmp_path / f"a.{ending}"
    Image.fromarray(GREY).save(path)
    path.write_bytes(path.read_bytes()[:-40])
    with pytest.raises(InstrumentError, match="cut short"):
        read_image(path)
