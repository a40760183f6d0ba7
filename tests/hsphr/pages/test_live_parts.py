import base64
import io
from pathlib import Path

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from PIL import Image

from calibration import stored, validity
from hsphr.jobs import postprocessing_words
from hsphr.views.live.logbook import Logbook
from hsphr.views.live.rough_picture import RoughPicture
from hsphr.views.live.wording import for_the_page


@given(st.text())
@example("../x")
@example("CON")
@example("a/b\\c:d")
@example("<script>")
@example("x. ")
@example("\U00020000" * 5000)
def test_any_name_gets_a_new_folder_inside_the_output(tmp_path_factory, name):
    logbook = Logbook(tmp_path_factory.mktemp("day"))
    first, second = logbook.new_measurement(name), logbook.new_measurement(name)
    assert (first.name[:2], second.name[:2]) == ("01", "02")
    assert first.resolve().parent.parent == logbook.folder.resolve()
    assert not set(first.name) & set('<>:"/\\|?*. ')
    assert len(first.name.encode()) < 140


def test_a_damaged_folder_is_listed_as_such_and_a_strangers_is_not(tmp_path):
    logbook = Logbook(tmp_path)
    (logbook.new_measurement("broken") / "capture.zarr").mkdir()
    (logbook.new_measurement("mine") / "notes.txt").touch()
    assert [(each.sample, each.state) for each in logbook.entries()] == [
        ("01-broken", "unreadable")
    ]


@pytest.mark.parametrize(
    ("message", "ending"),
    [
        (validity.AGAIN, "Calibrate again."),
        (stored.AGAIN, "or calibrate again."),
        (
            postprocessing_words.slope(0.2),
            "Set flatten = true in the bench file, or calibrate again.",
        ),
        (postprocessing_words.defocus(0.2, 1), 'Set refocus = "auto" in the bench file.'),
        (postprocessing_words.gap_too_wide(500), "In the bench file, refocus takes millimetres."),
        ("The power changed. Use `refine` to correct for it.", "The power changed."),
        ("Disk full. Make room, then run again with --resume.", "Make room, then press Go on."),
        ("Too much for --memory. Give --roi 0 0 8 8.", "Too much for memory."),
        ("No port. `hsphr devices` lists them.", "No port. The command hsphr devices lists them."),
        (f"It is in {Path('lab/a/b').absolute()}.", f"It is in {Path('a/b')}."),
    ],
)
def test_messages_keep_their_cause_and_lose_their_flags(message, ending):
    worded = for_the_page(message, Path("lab/bench.toml"))
    assert worded.endswith(ending)
    assert "--" not in worded


def test_tiles_of_the_rough_picture_land_in_their_places_with_one_phase():
    picture = RoughPicture((30, 2000))
    picture.add(np.full((3, 30, 1001), 1j), (0, 0))
    address = picture.add(np.full((3, 15, 1100), -0.5), (15, 1001))
    grey = np.asarray(Image.open(io.BytesIO(base64.b64decode(address.partition(",")[2]))))
    amplitude, phase = np.hsplit(grey, 2)
    assert amplitude[[7, 7, 8, 8], [500, 501, 501, 999]].tolist() == [255, 0, 128, 128]
    assert abs(int(phase[8, 0]) - int(phase[8, 999])) <= 1
