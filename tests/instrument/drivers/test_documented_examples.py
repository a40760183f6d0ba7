"""The examples in the pages on devices, which need hardware and so do not run with the others."""

import re
import tomllib
from importlib import import_module
from pathlib import Path

from hsphr.bench.opening import open_bench, read_bench
from instrument.bench import Bench
from instrument.drivers import BUILT_IN
from simulators.serial_device import SerialDevice
from tests.instrument.contract.rigs import bench_text

DOCS = Path(__file__).parents[3] / "docs"


def blocks(page, language):
    return re.findall(f"```{language}\n(.*?)```", (DOCS / page).read_text("utf-8"), re.DOTALL)


def options_of(kind, name):
    module, _, attribute = BUILT_IN[kind][name].partition(":")
    return getattr(import_module(module), attribute).Options


def test_every_option_is_described_and_every_example_is_valid():
    page = (DOCS / "reference/devices.md").read_text("utf-8")
    for kind, drivers in BUILT_IN.items():
        for name in drivers:
            keys = options_of(kind, name).model_fields
            assert [key for key in (name, *keys) if f"`{key}" not in page] == []
    for block in blocks("reference/devices.md", "toml"):
        ((kind, table),) = tomllib.loads(block).items()
        for key in ("allow_emission", "pixel_pitch_um"):
            table.pop(key, None)
        options_of(kind, table.pop("driver"))(**table)


class WordShutter(SerialDevice):
    TERMINATOR = b"\n"
    position = b"CLOSE"

    def answer(self, message):
        if message == b"STATE?":
            return self.position + b"\n"
        self.position = message
        return b""


def test_the_example_driver_works_from_beside_a_bench_file(start, tmp_path):
    shutter = start(WordShutter(faults=None))
    (tmp_path / "my_shutter.py").write_text(blocks("how-to/add-a-driver.md", "python")[0], "utf-8")
    table = blocks("how-to/add-a-driver.md", "toml")[0].replace("COM7", shutter.port)
    (tmp_path / "bench.toml").write_text(bench_text(light=table.removeprefix("[light]")), "utf-8")
    with open_bench(tmp_path / "bench.toml") as opened:
        opened.devices.light.switch(True)
        assert shutter.position == b"OPEN"
    assert shutter.position == b"CLOSE"


def test_every_key_of_the_bench_file_is_described_and_the_example_is_valid(tmp_path):
    page = (DOCS / "reference/bench-file.md").read_text("utf-8")
    tables = [Bench, *(field.annotation for field in Bench.model_fields.values())]
    keys = [key for table in tables for key in getattr(table, "model_fields", ())]
    assert len(keys) > 40
    assert [key for key in keys if f"`{key}`" not in page and f"`[{key}]`" not in page] == []
    (tmp_path / "bench.toml").write_text(blocks("reference/bench-file.md", "toml")[0], "utf-8")
    assert read_bench(tmp_path / "bench.toml").light.allow_emission
