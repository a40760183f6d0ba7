"""The example notebooks, and hsphr's manners, in a real kernel: `pytest .ci/test_notebooks.py`."""

import os
import re
import sys
from pathlib import Path

import nbformat
import pytest
from jupyter_client.manager import start_new_kernel
from nbclient import NotebookClient

ROOT = Path(__file__).parent.parent
EXAMPLES = ROOT / "examples"
EXECUTED = ROOT / "build" / "notebooks"  # from where the manual's site takes their output
TIMEOUT_S = 600  # the first cell that solves may have to compile
KEEP_SIMULATIONS = """
from hsphr.bench import opening
simulations, simulate = [], opening._simulate
opening._simulate = lambda *given: simulations.append(simulate(*given)) or simulations[-1]
"""


@pytest.fixture(autouse=True)
def own_kernel(tmp_path, monkeypatch):
    """This Python, with none of the user's kernels and settings. A kernel listens on loopback."""
    monkeypatch.chdir(tmp_path)
    for name in ("JUPYTER_DATA_DIR", "JUPYTER_CONFIG_DIR", "IPYTHONDIR"):
        monkeypatch.setenv(name, str(tmp_path / "jupyter"))
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    monkeypatch.delenv("MPLBACKEND", raising=False)


def run(notebook, **options):
    NotebookClient(notebook, timeout=TIMEOUT_S, **options).execute()
    return {cell.source: cell.outputs for cell in notebook.cells if cell.cell_type == "code"}


def run_example(name):
    """All its text, once it is known to be stored bare and to run without a warning."""
    notebook = nbformat.read(EXAMPLES / name, as_version=4)
    assert not any(cell.get("outputs") or cell.get("execution_count") for cell in notebook.cells)
    cells = run(notebook)
    for source, outputs in cells.items():
        assert len(shown(outputs, "image/png")) == len(re.findall(r"\.plot\(|\.show\(", source))
    outputs = [output for cell in cells.values() for output in cell]
    text = "\n".join([*(each.get("text", "") for each in outputs), *shown(outputs, "text/html")])
    assert not re.search("Warning|Error|<progress", text), text
    EXECUTED.mkdir(parents=True, exist_ok=True)
    nbformat.write(notebook, EXECUTED / name)
    return text


def shown(outputs, kind):
    return [output.data[kind] for output in outputs if kind in output.get("data", {})]


def number_after(words, text):
    return float(re.search(rf"{words}\D*?(\d[\d.]*)", text)[1])


def test_every_example_has_a_test():
    assert all(f'"{path.name}"' in Path(__file__).read_text() for path in EXAMPLES.glob("*.ipynb"))


def test_a_day_on_the_bench():
    text = run_example("a-day-on-the-bench.ipynb")
    assert number_after("The distance is", text) == pytest.approx(2 * 1.08, rel=0.005)
    assert number_after("Misfit", text) < 1.5
    assert "dry_mass_pg" in text


def test_your_own_data():
    text = run_example("your-own-data.ipynb")
    assert number_after("The greatest thickness is", text) == pytest.approx(1500, rel=0.02)
    assert "<b>Capture</b>" in text


def test_your_own_method():
    text = run_example("your-own-method.ipynb")
    assert number_after("On an ideal bench", text) < 0.01
    empty, true = (number_after(f"those of the {name}", text) for name in ("empty", "true"))
    assert true < 0.1 * empty
    assert number_after("Your solver on the calibrated bench", text) < 0.035
    own, none = (number_after(f"{which} denoiser on the", text) for which in ("Your", "No"))
    assert own < 0.02 and own < 0.8 * none
    assert number_after("hsphr's on the calibrated bench", text) < 0.02


class Kernel:
    def __init__(self, manager, client):
        self._manager, self._client = manager, client

    def run(self, code, interrupt_at=None):
        """The cell's messages, with an interrupt when the progress bar shows `interrupt_at`."""
        messages, pending = [], [interrupt_at] * bool(interrupt_at)

        def hear(message):
            messages.append(content := message["content"])
            if pending and re.match(pending[0], content.get("data", {}).get("text/plain", "")):
                pending.clear()
                self._manager.interrupt_kernel()

        self._client.execute_interactive(code, output_hook=hear, timeout=TIMEOUT_S)
        return messages

    def says(self, code, interrupt_at=None):
        """What it prints, and its traceback."""
        messages = self.run(code, interrupt_at)
        return "".join(each.get("text", "\n".join(each.get("traceback", []))) for each in messages)


@pytest.fixture
def kernel():
    manager, client = start_new_kernel(startup_timeout=TIMEOUT_S)
    yield Kernel(manager, client)
    client.stop_channels()
    manager.shutdown_kernel(now=True)


def test_an_interrupt_keeps_the_work_and_an_error_is_short(kernel):
    kernel.run("import hsphr\n%run -m hsphr init bench.toml --simulated")
    kernel.run(KEEP_SIMULATIONS)
    acquire = "hsphr.acquire('bench.toml', 'capture.zarr', masks=60{})"
    said = kernel.says(acquire.format(""), interrupt_at="Frames: [1-9]")
    assert re.search(r"Stopped\. \d+ of 60 frames are safe", said), said
    assert "KeyboardInterrupt" in said
    assert kernel.says("print(simulations[-1].light.on)") == "False\n"
    assert "interrupted" in kernel.says("assert not hsphr.open_capture('capture.zarr').complete")

    said = kernel.says(acquire.format(""))
    assert "HsphrError" in said
    assert "In Python, --resume is resume=True." in said
    assert said.count("File ") == 1, said  # the user's own line

    reconstruct = "hsphr.reconstruct('capture.zarr', 'result.zarr', iterations=60{})"
    messages = kernel.run(acquire.format(", resume=True"))
    bars = [each["data"]["text/html"] for each in messages if "text/html" in each.get("data", {})]
    assert 'value="60" max="60"' in "".join(bars)
    assert bars[-1] == ""
    said = kernel.says(reconstruct.format(""), interrupt_at="Reconstructing: [1-9]")
    assert "KeyboardInterrupt" in said
    assert "True" in kernel.says(f"print({reconstruct.format(', resume=True')}.complete)")
