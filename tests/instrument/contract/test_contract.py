"""The clauses of `instrument.contract`, held against simulators and drivers alike.

On your own hardware, `hsphr check BENCH.toml --report FILE` tries the same.
"""

from contextlib import ExitStack

import pytest

from hsphr.bench.check_report import trial_of
from hsphr.bench.opening import open_bench
from instrument import contract
from tests.instrument.contract.rigs import RIGS, WITHOUT_OPTICS, Workshop


@pytest.fixture
def opened(request, tmp_path, monkeypatch, require):
    with ExitStack() as running:
        path = request.config.getoption("--bench", None)
        if path is None:
            path = tmp_path / "bench.toml"
            path.write_text(RIGS[request.param](Workshop(running, monkeypatch, require)), "utf-8")
        yield running.enter_context(open_bench(path))


def test_the_devices_keep_every_clause(request, opened):
    for clause in contract.CLAUSES:
        sees_masks = request.node.callspec.params["opened"] not in WITHOUT_OPTICS
        if sees_masks or clause is not contract.every_frame_belongs_to_the_mask_shown_before_it:
            try:
                clause(trial_of(opened))
            except contract.NotTriedError:
                assert request.config.getoption("--bench", None)
