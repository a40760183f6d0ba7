"""What was released keeps working: released.json only ever gains entries."""

import inspect
import json
import subprocess
import sys
from pathlib import Path

import pytest
from typer.main import get_command

import hsphr
from hsphr.cli import build_app

RELEASED = json.loads((Path(__file__).parent / "released.json").read_text(encoding="utf-8"))


def test_every_public_name_is_on_record():
    assert set(hsphr.__all__) == {*RELEASED["functions"], "Result", "HsphrError"}
    assert set(get_command(build_app()).commands) == set(RELEASED["commands"])


@pytest.mark.parametrize("name", RELEASED["functions"])
def test_released_calls_still_bind(name):
    signature, released = inspect.signature(getattr(hsphr, name)), RELEASED["functions"][name]
    by_position = signature.bind_partial(*released["positional"]).arguments
    assert list(by_position) == released["positional"]
    assert set(released["keywords"]) <= set(signature.parameters)
    required = {key for key, each in signature.parameters.items() if each.default is each.empty}
    assert required <= {*released["positional"], *released.get("required", ())}


@pytest.mark.parametrize("name", RELEASED["commands"])
def test_released_flags_still_exist(name):
    parameters = get_command(build_app(name)).commands[name].params
    flags = {flag for each in parameters for flag in (*each.opts, *each.secondary_opts)}
    assert set(RELEASED["commands"][name]) <= flags


def test_released_members_of_a_result_still_exist():
    result = hsphr.open_result(Path(__file__).parent.parent / "formats" / "result-1.zarr")
    assert set(RELEASED["result"]) <= set(dir(result))
    assert set(RELEASED["fit"]) <= set(dir(result.fit))


def test_released_members_of_a_capture_still_exist():
    capture = hsphr.open_capture(Path(__file__).parent.parent / "formats" / "capture-1.zarr")
    assert set(RELEASED["capture"]) == {name for name in dir(capture) if name[0] != "_"}


def test_a_users_file_that_hides_a_package_is_named(tmp_path):
    script = tmp_path / "reconstruct.py"
    script.write_text("import hsphr")
    finished = subprocess.run([sys.executable, script], capture_output=True, text=True)
    assert "reconstruct.py hides hsphr's own package" in finished.stderr
