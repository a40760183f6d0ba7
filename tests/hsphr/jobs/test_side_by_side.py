import threading

import numpy as np
import pytest

from hsphr.jobs import budget, spill
from hsphr.jobs.budget import Budget
from hsphr.jobs.options import JobOptions
from hsphr.jobs.side_by_side import side_by_side
from reconstruct.auto import cost
from reconstruct.methods import solve
from reconstruct.numerics.threads import in_parallel
from reconstruct.settings import Settings
from reconstruct.tiling import plan
from tests.hsphr.jobs.planted import saved_field
from tests.hsphr.jobs.test_memory import GB, sensor
from tests.reconstruct.reference import planted


@pytest.mark.slow
def test_many_cores_are_used_as_far_as_the_memory_goes():
    def chosen(cores, cap, **settings):
        within = Budget(cap * GB, 10**8, cores)
        found = within.choose(sensor(), JobOptions(Settings(**settings)))
        assert within.peak_bytes(sensor(), found) <= cap * GB
        assert found.side_by_side * found.threads <= cores
        return found

    few, many, cramped = chosen(2, 64), chosen(32, 64), chosen(32, 3)
    assert few.layout.count == 1
    assert many.side_by_side * many.threads >= 24
    assert 1 < cramped.side_by_side < many.side_by_side
    assert chosen(32, 64, backend="torch:cuda").side_by_side == 1


@pytest.mark.slow
def test_tiles_side_by_side_give_the_same_bits_as_one_after_another(cli, source, out, monkeypatch):
    flags = ("--tile-px", 110, "--iterations", 6, "--force")
    assert cli("reconstruct", source, "-o", out, *flags).code == 0
    in_turn = saved_field(out)
    monkeypatch.setenv("HSPHR_THREADS", "2")
    monkeypatch.setattr(plan, "LEAST_SECONDS_SIDE_BY_SIDE", 0)
    monkeypatch.setattr(budget, "fastest", lambda plans: max(plans, key=lambda p: p.side_by_side))
    assert "2 at a time" in cli("reconstruct", source, "-o", out, *flags).err
    np.testing.assert_array_equal(saved_field(out), in_turn)


def test_tiles_overlap_in_time_and_only_the_caller_hears_of_them():
    together, heard = threading.Barrier(2, timeout=30), []

    def solve(tile, relay):
        together.wait()
        relay(lambda: heard.append(threading.current_thread()))
        return -tile

    accepted = {}
    side_by_side(range(4), 2, solve, accepted.__setitem__)
    assert accepted == {0: 0, 1: -1, 2: -2, 3: -3}
    assert heard == 4 * [threading.current_thread()]


@pytest.mark.parametrize("error", [KeyboardInterrupt, MemoryError])
def test_an_interruption_or_a_failure_ends_the_other_tiles(error):
    started = []

    def fail():
        raise error

    def solve(tile, relay):
        started.append(tile)
        if tile == 1:
            return relay(fail) if error is KeyboardInterrupt else fail()
        for _ in range(3000):
            in_parallel(lambda _: threading.Event().wait(0.01), 1)
        started.append("never stopped")

    with pytest.raises(error):
        side_by_side(range(2), 2, solve, lambda *_: None)
    assert sorted(started, key=str) == [0, 1]


def test_a_history_on_disk_changes_nothing(monkeypatch):
    problem, made = planted(masks=4, shape=(24, 24))[0], []
    held = solve(problem, Settings(iterations=20), threads=1)
    monitor = spill.SpillingMonitor()
    monitor.scratch = lambda *given: made.append(1) or spill.Spilled(*given)
    monkeypatch.setattr(cost, "_SPILLED_CUBE_BYTES", 0)
    monkeypatch.setattr(cost, "_is_incremental", lambda problem: True)
    spilled = solve(problem, Settings(iterations=20), monitor, threads=1)
    assert made
    np.testing.assert_array_equal(spilled.field, held.field)
