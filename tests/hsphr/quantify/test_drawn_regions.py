"""`--labels`: our own maps given back, masks as programs save them, and outlines."""

import gzip
import json
import zipfile

import h5py
import numpy as np
import pytest
import roifile
import tifffile
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image
from pytest import approx
from roifile import ROI_OPTIONS, ROI_TYPE, ImagejRoi
from scipy import io, ndimage
from skimage.measure import points_in_poly

import hsphr
from benchmarks.slides import PITCH_UM
from hsphr.quantify.label_files import checked_labels, read_labels
from hsphr.quantify.outlines import read_outlines
from hsphr.quantify.subjects import specimen_of
from reconstruct.analysis.polygons import enclosed_region
from reconstruct.analysis.segmentation import label_image
from tests.hsphr.files.samples import planted_series
from tests.hsphr.quantify.planted import PG_PER_NM, X, Y, dome, planted, radius

ONE = [532.0]
CELLS = [
    ndimage.gaussian_filter(dome(*at, 9, nm), 1.5) for *at, nm in ((20, 20, 150), (48, 56, 90))
]
MASSES = approx([cell.sum() * PG_PER_NM for cell in CELLS], rel=0.03)
RESULT = planted(sum(CELLS), nm=ONE, error=0.004, input="slide")
MASK = (radius(20, 20) < 14) | (radius(48, 56) < 14)
GREY, LABELS = np.uint8(255 * MASK), np.uint8(MASK * (1 + (X > 40)))


def column(rows, key="dry_mass_pg"):
    return [row[key] for row in rows]


@pytest.fixture(scope="module")
def found(tmp_path_factory):
    folder = tmp_path_factory.mktemp("maps")
    return hsphr.measure(RESULT, maps=folder), tifffile.imread(folder / "slide-labels.tif")


def test_our_own_labels_give_every_number_back(found):
    rows, labels = found
    assert np.bincount(labels.ravel())[1:] * PITCH_UM**2 == approx(column(rows, "area_um2"))
    assert hsphr.measure(RESULT, labels=np.int32(labels)) == rows
    # As release 1.0 saved them, with their blurred edges.
    with_edges, _ = ndimage.label(specimen_of(RESULT).foreground.occupied)
    assert hsphr.measure(RESULT, labels=with_edges) == rows


def test_corrected_labels_change_only_what_was_corrected(found):
    rows, labels = found
    cut = np.where((labels == 1) & (X > 20), 7, labels)
    left, other, right = hsphr.measure(RESULT, labels=cut)
    assert other == rows[1] and "touches" in left["warnings"][0]
    assert left["area_um2"] + right["area_um2"] == approx(rows[0]["area_um2"])
    assert left["dry_mass_pg"] + right["dry_mass_pg"] == approx(rows[0]["dry_mass_pg"], rel=0.004)
    [half] = hsphr.measure(RESULT, labels=cut == 7)
    assert half["dry_mass_pg"] == approx(right["dry_mass_pg"], rel=0.01)
    [merged] = hsphr.measure(RESULT, labels=3 * (labels > 0))
    assert merged["dry_mass_pg"] == approx(sum(column(rows)), rel=0.01)


def test_other_labels_measure_exactly_their_pixels():
    [row] = hsphr.measure(RESULT, labels=radius(20, 20) < 6)
    assert row["dry_mass_pg"] == approx(CELLS[0][radius(20, 20) < 6].sum() * PG_PER_NM, rel=0.01)


def test_the_maps_of_a_series_come_back_with_an_empty_time_point(tmp_path):
    night = planted_series(tmp_path / "night", [planted(nm=ONE), RESULT], [0, 30])
    rows = hsphr.measure(night, maps=tmp_path / "maps", progress=False)
    assert hsphr.measure(night, labels=tmp_path / "maps" / "*.tif", progress=False) == rows
    assert column(rows) == MASSES


def test_results_are_named_after_their_files_however_they_are_given(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run = planted(CELLS[0], nm=ONE, input="capture.zarr")
    for path in ("a/result.zarr", "b.npz", "c.h5", "d.mat"):
        hsphr.export(run, path)
    names = ["a", "b.npz", "c.h5", "d.mat"]
    rows = hsphr.measure([*map(hsphr.open_result, names), run], maps="maps", progress=False)
    assert column(rows, "result") == [*names, "result 5"]
    maps = sorted(path.name.removesuffix("-labels.tif") for path in tmp_path.glob("maps/*"))
    assert maps == [*"abcd", "result 5"]


def with_palette(path, indices, colours, **options):
    image = Image.fromarray(np.uint8(indices))
    image.putpalette(np.ravel(colours).tolist())
    image.save(path, **options)


def layers(*channels):
    return np.dstack(np.broadcast_arrays(*channels)).astype(np.uint8)


def once_a_jpeg(path):
    Image.fromarray(GREY).save(path.with_suffix(".jpg"))
    with Image.open(path.with_suffix(".jpg")) as image:
        image.save(path)


def with_thumbnail(path):
    colours = np.arange(768, dtype=np.uint16).reshape(3, 256) * 85
    with tifffile.TiffWriter(path) as file:
        file.write(LABELS, colormap=colours, metadata=None)
        file.write(LABELS[::4, ::4], colormap=colours, metadata=None, subfiletype=1)


def in_hdf5(path):
    with h5py.File(path, "w") as file:
        file["exported_data"] = np.uint8(2 - MASK)[None, ..., None]


PALETTE = [255, 0, 0, 0, 255, 0, 0, 0, 0]
MASKS = {
    "classes.tif": lambda path: tifffile.imwrite(path, np.uint8(2 - MASK)),
    "other-classes.tif": lambda path: tifffile.imwrite(path, np.uint8(1 + MASK)),
    "black-on-white.png": lambda path: Image.fromarray(~GREY).save(path),
    "inverted.png": lambda path: with_palette(path, GREY, np.arange(256)[::-1].repeat(3)),
    "white.png": lambda path: Image.fromarray(layers(255, 255, 255, GREY)).save(path),
    "black.png": lambda path: Image.fromarray(layers(0, GREY)).save(path),
    "red.tif": lambda path: Image.fromarray(layers(255, 0, 0, GREY // 3)).save(path),
    "keyed.png": lambda path: with_palette(path, ~MASK, [255, 0, 0, 0, 0, 9], transparency=1),
    "keyed.gif": lambda path: with_palette(path, ~MASK, [255] * 3 + [254] * 3, transparency=1),
    "black-last.png": lambda path: with_palette(path, np.choose(LABELS, [2, 1, 0]), PALETTE),
    "soft.png": lambda path: Image.fromarray(ndimage.gaussian_filter(GREY, 0.8)).save(path),
    "soft-16-bit.png": lambda path: Image.fromarray(
        ndimage.gaussian_filter(np.uint16(GREY) * 257, 0.8)
    ).save(path),
    "once-a-jpeg.png": once_a_jpeg,
    "red-on-white.png": lambda path: Image.fromarray(layers(255, ~GREY, ~GREY)).save(path),
    "viridis.png": lambda path: Image.fromarray(
        np.uint8(np.where(MASK[..., None], [253, 231, 36], [68, 1, 84]))
    ).save(path),
    "channel-each.npy": lambda path: np.save(path, np.dstack([LABELS == 1, LABELS == 2])),
    "plane-each.tif": lambda path: tifffile.imwrite(path, np.array([~GREY, GREY])),
    "thumbnail.tif": with_thumbnail,
    "channel.npy": lambda path: np.save(path, GREY[..., None]),
    "ilastik.h5": in_hdf5,
    "matlab.mat": lambda path: io.savemat(path, {"phase": X / 7, "mask": GREY, "count": 2}),
}


@pytest.mark.parametrize("name", MASKS)
def test_a_mask_measures_its_cells_however_it_was_saved(name, tmp_path):
    MASKS[name](tmp_path / name)
    rows = hsphr.measure(RESULT, labels=tmp_path / name)
    assert column(rows) == MASSES
    assert sum(column(rows, "area_um2")) == approx(MASK.sum() * PITCH_UM**2, rel=0.02)


def test_the_few_greys_of_a_halved_mask_are_no_regions():
    halved = Image.fromarray(np.roll(GREY.repeat(2, 0).repeat(2, 1), (1, 1), (0, 1))).reduce(2)
    assert len(np.unique(halved)) == 5
    assert column(hsphr.measure(RESULT, labels=np.asarray(halved))) == MASSES


def test_a_picture_is_told_from_labels(tmp_path, caplog):
    checked_labels(X // 4 + 20 * (Y // 4), "tiles")
    assert not caplog.text
    checked_labels(np.random.default_rng(0).poisson(20 + sum(CELLS)), "export")
    assert "export looks like a picture" in caplog.text
    Image.fromarray(layers(GREY, 99 * LABELS, 0)).save(tmp_path / "a.png")
    with pytest.raises(hsphr.HsphrError, match="picture in colour"):
        read_labels(tmp_path / "a.png")


@pytest.mark.parametrize("colours", [None, np.zeros((3, 256), np.uint16)])
def test_labels_that_ask_to_be_turned_stay_as_stored_and_say_so(colours, tmp_path, caplog):
    orientation = (274, "H", 1, 4, True)
    tifffile.imwrite(tmp_path / "a.tif", LABELS, colormap=colours, extratags=[orientation])
    assert np.array_equal(read_labels(tmp_path / "a.tif"), [LABELS])
    assert "turned or mirrored" in caplog.text


def test_a_background_is_taken_only_where_the_field_shows_one(caplog):
    assert column(hsphr.measure(RESULT, labels=np.where(MASK, 2 + (X > 40), 1))) == MASSES
    assert "1 lies on the background" in caplog.text
    assert column(hsphr.measure(RESULT, labels=1 + (X > 36))) == MASSES
    [loose], [control] = (hsphr.measure(RESULT, labels=mask) for mask in (X < 76, X >= 76))
    assert loose["dry_mass_pg"] == approx(sum(MASSES.expected), rel=0.03)
    assert control["area_um2"] == approx(4 * 72 * PITCH_UM**2)


def test_a_cell_numbered_0_takes_the_number_of_the_background(caplog):
    rows = hsphr.measure(RESULT, labels=np.choose(LABELS, [9, 4, 0]))
    assert (column(rows, "region"), column(rows)) == ([4, 9], MASSES)
    assert "What is 0 there is region 9" in caplog.text
    assert column(hsphr.measure(RESULT, labels=np.where(X < 4, 3, LABELS)), "region") == [1, 2, 3]


def square(left, top, side):
    return [[left, top], [left + side, top], [left + side, top + side], [left, top + side]]


def imagej(kind, corners, **facts):
    roi = ImagejRoi.frompoints(corners, name="cell")
    roi.roitype, (roi.right, roi.bottom) = kind, np.max(corners, axis=0).astype(int).tolist()
    vars(roi).update(facts)
    return roi


def pixels_of(path):
    [outline] = read_outlines(path)
    return label_image([enclosed_region(1, outline.rings, X.shape)], X.shape) > 0


def within(left, top, side):
    return (abs(X + 0.5 - left - side / 2) < side / 2) & (abs(Y + 0.5 - top - side / 2) < side / 2)


def test_imagejs_shapes_have_their_pixels(tmp_path):
    def pixels(roi):
        (tmp_path / "a.roi").write_bytes(roi.tobytes())
        return pixels_of(tmp_path / "a.roi")

    box, disc = square(10, 6, 20), radius(15.5, 19.5) < 10
    for kind in (ROI_TYPE.RECT, ROI_TYPE.POLYGON, ROI_TYPE.TRACED):
        assert np.array_equal(pixels(imagej(kind, box)), within(10, 6, 20))
    assert np.array_equal(pixels(imagej(ROI_TYPE.OVAL, box)), disc)
    assert np.array_equal(pixels(imagej(ROI_TYPE.RECT, box, rounded_rect_arc_size=20)), disc)
    assert np.array_equal(pixels(imagej(ROI_TYPE.POLYGON, square(-5, -5, 20))), within(-5, -5, 20))
    nodes = np.array([[20, 6], [30, 16], [20, 26], [10, 16]])
    spline = pixels(imagej(ROI_TYPE.POLYGON, nodes, options=ROI_OPTIONS.SPLINE_FIT))
    assert spline.sum() == approx(disc.sum(), rel=0.05)
    # Each ring: move to (0), lines to (1), close (4).
    rings = [[*np.c_[[0, 1, 1, 1], ring].ravel(), 4] for ring in (box, square(15, 9, 5))]
    steps = np.float32(rings).ravel()
    holed = ImagejRoi(roitype=ROI_TYPE.RECT, multi_coordinates=steps, shape_roi_size=len(steps))
    holed.right, holed.bottom = 30, 26
    assert np.array_equal(pixels(holed), within(10, 6, 20) & ~within(15, 9, 5))


@settings(max_examples=30)
@given(st.integers(0, 2**16))
def test_a_polygon_holds_the_centres_within_it(seed):
    corners = np.random.default_rng(seed).uniform(-10, 90, (7, 2))
    expected = points_in_poly(np.c_[X.ravel(), Y.ravel()] + 0.5, corners).reshape(X.shape)
    assert np.array_equal(label_image([enclosed_region(1, [corners], X.shape)], X.shape), expected)


BOXES = [square(6, 6, 28), square(42, 34, 28)]


def feature(kind, coordinates, **more):
    geometry = {"type": kind, "coordinates": coordinates, **more}
    return {"type": "Feature", "geometry": geometry, "properties": {"objectType": "annotation"}}


def test_outlines_keep_their_order_and_may_overlap(tmp_path, caplog):
    shapes = [BOXES[1], [[1, 1], [5, 9]], BOXES[0], square(16, 16, 8)]
    rois = [imagej(ROI_TYPE.POLYGON if len(one) > 2 else ROI_TYPE.POLYLINE, one) for one in shapes]
    roifile.roiwrite(tmp_path / "RoiSet.zip", rois, name=list("dcba"))
    features = [feature("Polygon", [one]) for one in shapes]
    features[1:3] = feature("LineString", shapes[1]), feature("MultiPolygon", [[shapes[2]]])
    text = json.dumps({"type": "FeatureCollection", "features": features})
    (tmp_path / "a.geojson").write_text(text, encoding="utf-8-sig")
    (tmp_path / "list.json").write_text(json.dumps(features))
    (tmp_path / "a.geojson.gz").write_bytes(gzip.compress(text.encode()))
    with zipfile.ZipFile(tmp_path / "qupath.zip", "w") as archive:
        archive.writestr("a.geojson", text)
    boxed = hsphr.measure(RESULT, roi=[(42, 34, 28, 28), (6, 6, 28, 28), (16, 16, 8, 8)])
    expected = [row | {"region": number} for row, number in zip(boxed, (1, 3, 4), strict=True)]
    for path in tmp_path.iterdir():
        assert hsphr.measure(RESULT, labels=path) == expected, path
    assert "enclose no area, and are left out: 2." in caplog.text
    for number, box in enumerate(BOXES):
        imagej(ROI_TYPE.RECT, box).tofile(tmp_path / f"{number}.roi")
    assert column(hsphr.measure(RESULT, labels=tmp_path / "*.roi")) == MASSES


def test_overlapping_parts_of_an_outline_leave_no_hole(tmp_path):
    parts = [[square(12, 12, 16)], [BOXES[0]], [square(500, 5, 9)], []]
    (tmp_path / "a.geojson").write_text(json.dumps(feature("MultiPolygon", parts, plane=None)))
    rows = hsphr.measure(RESULT, labels=tmp_path / "a.geojson")
    assert rows == hsphr.measure(RESULT, roi=(6, 6, 28, 28))


def test_packed_geojson_is_read_in_any_encoding_and_among_other_files(tmp_path):
    named = feature("Polygon", BOXES[:1]) | {"properties": {"name": "Zelle, 5 µm"}}
    data = json.dumps(named, ensure_ascii=False).encode("cp1252")
    (tmp_path / "a.geojson (1).gz").write_bytes(gzip.compress(data))
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr("a/cells.GEOJSON", data)
        archive.writestr("a/settings.json", "{}")
        archive.writestr("__MACOSX/a/._cells.GEOJSON", b"\0\5")
    for name in ("a.geojson (1).gz", "a.zip"):
        assert np.array_equal(pixels_of(tmp_path / name), within(6, 6, 28))


def test_one_result_of_several_may_have_no_outlines(tmp_path):
    (tmp_path / "1.geojson").write_text('{"type": "FeatureCollection", "features": []}')
    (tmp_path / "2.geojson").write_text(json.dumps([feature("Polygon", [one]) for one in BOXES]))
    rows = hsphr.measure([RESULT] * 2, labels=tmp_path / "*.geojson", progress=False)
    assert column(rows) == MASSES


def test_outlines_drawn_at_several_times_hold_at_their_own(tmp_path):
    night = planted_series(tmp_path / "night", [RESULT] * 2, [0, 30])
    rois = [imagej(ROI_TYPE.RECT, box, t_position=time) for time, box in enumerate(BOXES, 1)]
    roifile.roiwrite(tmp_path / "a.zip", rois, name=list("ab"))
    features = [feature("Polygon", BOXES[:1]), feature("Polygon", BOXES[1:], plane={"t": 1})]
    (tmp_path / "a.geojson").write_text(json.dumps(features))
    for name in ("a.zip", "a.geojson"):
        rows = hsphr.measure(night, labels=tmp_path / name, progress=False)
        assert (column(rows, "time_index"), column(rows)) == ([0, 1], MASSES)


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("a.geojson", json.dumps(feature("Polygon", [square(500, 5, 9)])), "lies outside"),
        ("a.geojson", json.dumps(feature("Point", [5, 5])), "lines and points"),
        ("a.geojson", json.dumps(feature("Polygon", [square(np.nan, 5, 9)])), "damaged"),
        ("a.geojson", '{"type": "Feature", "geom', "damaged"),
        ("a.json", '{"shapes": []}', "no outlines of ImageJ or GeoJSON"),
        ("a.json", '{"type": "Feature"}', "has no 'geometry'"),
        ("a.geojson", "[]", "outlines no pixel"),
        ("a.roi", "Iout\0\0", "damaged"),
        ("a.csv", "0,1\n1,0\n", "as a TIFF or PNG"),
    ],
)
def test_what_holds_no_regions_says_what_to_save(name, text, words, tmp_path):
    (tmp_path / name).write_text(text)
    with pytest.raises(hsphr.HsphrError, match=words):
        hsphr.measure(RESULT, labels=tmp_path / name)
