import struct
import zlib

import imagecodecs
import numpy as np
import pytest
import tifffile
from astropy.io import fits
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image

from instrument.errors import InstrumentError
from instrument.formats.images import open_images, read_image

DEEP = np.random.default_rng(0).integers(0, 2**16, (6, 9), np.uint16)
GREY = (DEEP >> 8).astype(np.uint8)
TYPES = ["u1", "u2", "i2", "u4", "i4", "f4", "f8"]


def read_all(path):
    images = open_images(path)
    return np.stack([images.read(index) for index in range(len(images.decoders))])


@st.composite
def stacks(draw, types, fewest=1):
    dtype = np.dtype(draw(st.sampled_from(types)))
    shape = draw(st.tuples(st.integers(fewest, 5), st.integers(2, 19), st.integers(2, 19)))
    rng = np.random.default_rng(draw(st.integers(0, 99)))
    if dtype.kind == "f":
        return rng.normal(0, 1e3, shape).astype(dtype)
    return rng.integers(np.iinfo(dtype).min, np.iinfo(dtype).max, shape, dtype, endpoint=True)


@pytest.fixture(scope="module")
def unnamed(tmp_path_factory):
    """A file is known by its content, so it needs no ending."""
    return tmp_path_factory.mktemp("images") / "frames"


def assert_same(found, stack):
    np.testing.assert_array_equal(found, stack, strict=True)


@settings(max_examples=60)
@given(
    stack=stacks(TYPES),
    compression=st.sampled_from([None, "lzw", "zlib", "zstd", "lzma", "packbits"]),
    predictor=st.booleans(),
    options=st.fixed_dictionaries(
        {
            "byteorder": st.sampled_from("<>"),
            "bigtiff": st.booleans(),
            "tile": st.sampled_from([None, (16, 16)]),
            "photometric": st.sampled_from(["minisblack", "miniswhite"]),
            "extratags": st.sampled_from([[], [(274, "H", 1, 4)]]),  # Orientation
        }
    ),
)
def test_any_tiff_reads_back_as_stored(unnamed, stack, compression, predictor, options):
    predictor = predictor and compression in ("lzw", "zlib", "zstd")
    tifffile.imwrite(unnamed, stack, compression=compression, predictor=predictor, **options)
    assert_same(read_all(unnamed), stack)


@given(stacks(["u1", "u2"], fewest=2), st.sampled_from(["separate", "contig", "volume"]))
def test_every_plane_of_a_tiff_page_is_a_frame(unnamed, stack, layout):
    options = {"volumetric": True} if layout == "volume" else {"planarconfig": layout}
    stored = np.moveaxis(stack, 0, 2) if layout == "contig" else stack
    tifffile.imwrite(unnamed, stored, photometric="minisblack", metadata=None, **options)
    assert_same(read_all(unnamed), stack)


@given(stacks(TYPES), st.sampled_from(["cube", "extensions", "packed"]))
def test_any_fits_reads_back_as_stored(unnamed, stack, layout):
    units = [fits.PrimaryHDU(stack)]
    if layout == "extensions":
        units = [fits.PrimaryHDU(), *map(fits.ImageHDU, stack), fits.ImageHDU(GREY, name="DQ")]
    elif layout == "packed":
        packed = fits.CompImageHDU(stack, compression_type="GZIP_1", quantize_level=0)
        units = [fits.PrimaryHDU(), packed]
    fits.HDUList(units).writeto(unnamed, overwrite=True)
    assert_same(read_all(unnamed), stack)


@given(stacks(["u2"]), st.sampled_from([8, 10, 12, 16]), st.sampled_from(["P2", "P5", "P6"]))
def test_any_pgm_reads_back_unstretched(unnamed, stack, bits, kind):
    stack = (stack >> (16 - bits)).astype("u1" if bits == 8 else "u2")[: 1 if kind == "P2" else 9]
    header = f"{kind}\n# exposure 5 ms\n{stack.shape[2]} {stack.shape[1]}\n{2**bits - 1}\n".encode()
    with unnamed.open("wb") as file:
        for image in stack.astype(stack.dtype.newbyteorder(">")):
            text = " ".join(map(str, image.ravel())).encode()
            file.write(header + {"P2": text, "P5": image.tobytes()}.get(kind, b""))
            file.write(image.repeat(3).tobytes() * (kind == "P6"))
    assert_same(read_all(unnamed), stack)


@given(stacks(["u1", "u2"], fewest=2))
def test_any_animation_reads_back_whole(unnamed, stack):
    unnamed.write_bytes(imagecodecs.apng_encode(stack[..., None]))
    assert_same(read_all(unnamed), stack)
    if stack.dtype == np.uint8:
        first, *others = map(Image.fromarray, stack)
        for name in ("GIF", "PNG"):
            first.save(unnamed, name, save_all=True, append_images=others)
            assert_same(read_all(unnamed), stack)


def test_packed_twelve_bit_tiff(tmp_path):
    counts = DEEP[:, :8] >> 4
    packed = np.packbits((counts[..., None] >> np.arange(11, -1, -1) & 1).reshape(6, -1), axis=1)
    tifffile.imwrite(tmp_path / "a.tif", packed, metadata=None)
    with tifffile.TiffFile(tmp_path / "a.tif", mode="r+") as tiff:
        tiff.pages[0].tags["ImageWidth"].overwrite(8)
        tiff.pages[0].tags["BitsPerSample"].overwrite(12)
    assert_same(read_image(tmp_path / "a.tif"), counts)


@pytest.mark.parametrize("ending", ["pbm", "png", "bmp", "tif"])
def test_one_bit_images(tmp_path, ending):
    Image.fromarray(GREY > 99).save(tmp_path / f"a.{ending}")
    assert_same(read_image(tmp_path / f"a.{ending}"), (GREY > 99) * np.uint8(255))


@pytest.mark.parametrize("colours", [[1, 1, 1], [0, 1, 0.5]], ids=["inverted", "false colour"])
def test_imagejs_display_table_does_not_replace_the_counts(tmp_path, colours):
    table = (np.outer(colours, np.arange(255, -1, -1)) * 257).astype(np.uint16)
    tifffile.imwrite(tmp_path / "a.tif", GREY, imagej=True, colormap=table)
    assert_same(read_image(tmp_path / "a.tif"), GREY)
    assert "colour table" in open_images(tmp_path / "a.tif").notes[0]


def test_imagejs_signed_counts(tmp_path):
    calibration = {"cf": 0, "c0": -32768.0, "c1": 1.0}
    tifffile.imwrite(tmp_path / "a.tif", DEEP, imagej=True, metadata=calibration)
    assert_same(read_image(tmp_path / "a.tif"), (DEEP.astype(int) - 32768).astype(np.int16))


@pytest.mark.parametrize(
    "write",
    [
        lambda path: Image.fromarray(GREY).save(path, "JPEG"),
        lambda path: Image.fromarray(GREY).save(path, "WEBP"),
        lambda path: tifffile.imwrite(path, GREY, compression="jpeg"),
        lambda path: fits.CompImageHDU(DEEP / np.float32(7)).writeto(path),
    ],
    ids=["JPEG", "WebP", "JPEG in TIFF", "rounded FITS"],
)
def test_lossy_data_are_refused_whatever_the_ending(tmp_path, write):
    write(tmp_path / "a.png")
    with pytest.raises(InstrumentError, match="lossy"):
        read_image(tmp_path / "a.png")


def test_a_picture_for_the_simulator_may_be_a_jpeg(tmp_path):
    Image.new("L", (4, 4), 100).save(tmp_path / "a.jpg")
    assert read_image(tmp_path / "a.jpg", colour_to_grey=True)[0, 0] == 100


@pytest.mark.parametrize(
    ("name", "data", "words"),
    [
        ("a.csv", b"1,2\n3,4\n", "numpy.loadtxt"),
        ("a.raw", DEEP.tobytes(), "numpy.fromfile"),
        ("a.spe", b"\1" + bytes(4200), "SPE file, which hsphr does not read"),
        ("a.tif", b"RIFF\0\0\0\0AVI LIST", "AVI video, which hsphr does not read"),
        ("a.xyz", DEEP.tobytes(), "does not read"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_another_format_is_not_called_damaged(tmp_path, name, data, words):
    (tmp_path / name).write_bytes(data)
    with pytest.raises(InstrumentError, match=words) as refusal:
        read_image(tmp_path / name)
    assert "damaged" not in str(refusal.value).replace(str(tmp_path), "")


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
def test_compressed_sixteen_bit_colour_tiff_keeps_its_low_bits(tmp_path, samples):
    pixels = np.dstack([DEEP] * samples)
    options = {"photometric": "rgb", "compression": "lzw", "predictor": True}
    for order in "<>":
        tifffile.imwrite(tmp_path / "a.tif", pixels, byteorder=order, **options)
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


@pytest.mark.parametrize("ending", ["png", "bmp", "tif", "pgm"])
def test_a_truncated_image_is_named(tmp_path, ending):
    path = tmp_path / f"a.{ending}"
    Image.fromarray(GREY).save(path)
    path.write_bytes(path.read_bytes()[:-40])
    with pytest.raises(InstrumentError, match="cut short"):
        read_image(path)


@pytest.mark.parametrize(
    "write",
    [
        lambda path, stack: fits.writeto(path, stack),
        lambda path, stack: tifffile.imwrite(path, stack, imagej=True, truncate=True),
    ],
    ids=["FITS", "ImageJ"],
)
def test_a_truncated_stack_loses_no_frame_unseen(tmp_path, write):
    write(tmp_path / "a", np.ones((5, 40, 50), np.uint16))
    (tmp_path / "a").write_bytes((tmp_path / "a").read_bytes()[:-5000])
    with pytest.raises(InstrumentError, match="cut short"):
        read_all(tmp_path / "a")


def test_garbled_lzw_is_damage_and_no_crash(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", GREY, compression="lzw")
    with tifffile.TiffFile(tmp_path / "a.tif") as tiff:
        place = tiff.pages[0].dataoffsets[0] + 1
    data = bytearray((tmp_path / "a.tif").read_bytes())
    data[place] = 0x55
    (tmp_path / "a.tif").write_bytes(data)
    with pytest.raises(InstrumentError, match=r"damaged.*LZW data"):
        read_image(tmp_path / "a.tif")


def lzw_packed(codes, old_style):
    """As TIFF packs them: each code after a Clear adds an entry, and may widen the next."""
    bits, entries = "", 257
    for code in codes:
        word = f"{code:0{min((entries + (not old_style)).bit_length(), 12)}b}"
        bits += word[::-1] if old_style else word
        entries = 257 if code == 256 else entries + 1
    return np.packbits(list(map(int, bits)), bitorder="little" if old_style else "big").tobytes()


@pytest.mark.parametrize("old_style", [False, True])
@pytest.mark.parametrize("run", [1, 253, 254, 255, 767, 1791, 3836, 4500])
def test_lzw_garbled_after_any_clear_is_damage(tmp_path, run, old_style):
    values = np.random.default_rng(run).integers(0, 256, (3, run + 1), np.uint8)
    codes = [code for row in values.tolist() for code in (256, *row)] + [257]

    def read():
        strips = iter([lzw_packed(codes, old_style)])
        layout = {"shape": values.shape, "dtype": "u1", "rowsperstrip": 3}
        tifffile.imwrite(tmp_path / "a.tif", strips, compression="lzw", **layout)
        return read_image(tmp_path / "a.tif")

    np.testing.assert_array_equal(read(), values)
    codes[-run - 2] = 500
    with pytest.raises(InstrumentError, match=r"damaged.*LZW data"):
        read()
