import os

import pytest

from instrument.bench import load_bench
from instrument.bench.editing import save_exposure
from instrument.errors import InstrumentError
from instrument.formats import atomic

REST = """
[slm]
driver = "simulated"
pixel_pitch_um = 8
[light]
driver = "simulated"
[source]
wavelengths_nm = 532
[geometry]
distance_mm = 2
[sample]   # Zoë's
notes = '''
[camera]
exposure_ms = 3
'''
"""
TABLE = '[camera]  # µ\n{}driver = "simulated"\npixel_pitch_um = 3.45\n'
INLINE = 'camera = {{{} driver = "simulated", pixel_pitch_um = 3.45 }}'
DOTTED = '{}camera.driver = "simulated"\ncamera.pixel_pitch_um = 3.45'
USUAL = TABLE.format('# exposure_ms = 1\nexposure_ms\xa0= "auto"   # or a number\n') + REST


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
def test_only_the_value_changes(tmp_path, encoding, ending):
    path, text = tmp_path / "bench.toml", USUAL.replace("\n", ending)
    path.write_bytes(text.encode(encoding))
    save_exposure(path, 12.5)
    assert path.read_bytes() == text.replace('"auto"', "12.5").encode(encoding)
    save_exposure(path, "auto")
    assert (path.read_bytes(), list(tmp_path.iterdir())) == (text.encode(encoding), [path])


@pytest.mark.parametrize(
    ("layout", "before", "after"),
    [
        (TABLE, "", "exposure_ms = 1e-05\n"),
        (TABLE, "'exposure_ms'=+1_0.5#x\n", "'exposure_ms'=1e-05#x\n"),
        (INLINE, "", " exposure_ms = 1e-05,"),
        (INLINE, "exposure_ms = 'auto',", "exposure_ms = 1e-05,"),
        (DOTTED, "", "camera.exposure_ms = 1e-05\n"),
    ],
)
def test_each_layout_of_the_table(tmp_path, layout, before, after):
    path = tmp_path / "bench.toml"
    path.write_bytes((layout.format(before) + REST).replace("\n", "\r\n").encode())
    save_exposure(path, 1e-5)
    assert path.read_bytes() == (layout.format(after) + REST).replace("\n", "\r\n").encode()


@pytest.mark.skipif(os.name == "nt", reason="links and modes differ")
def test_a_link_and_the_permissions_stay(tmp_path):
    link, path = tmp_path / "link.toml", tmp_path / "bench.toml"
    path.write_bytes(USUAL.encode())
    path.chmod(0o660)
    link.symlink_to(path)
    save_exposure(link, 2.0)
    assert (link.is_symlink(), path.stat().st_mode & 0o777) == (True, 0o660)
    assert load_bench(path).camera.exposure_ms == 2


def test_a_file_that_is_faulty_or_saved_meanwhile_is_left(tmp_path, monkeypatch):
    path, write = tmp_path / "bench.toml", atomic.atomic_write
    path.write_bytes(USUAL.encode())

    def overtaken(target):
        path.write_text("[camera")
        return write(target)

    monkeypatch.setattr(atomic, "atomic_write", overtaken)
    for cause in ("changed just now", "not a valid bench file"):
        with pytest.raises(InstrumentError, match=cause):
            save_exposure(path, 2.0)
        assert (path.read_text(), list(tmp_path.iterdir())) == ("[camera", [path])
