import signal
import sys
import threading
import time
import traceback

import pytest

from instrument import stopping
from instrument.stopping import StopSignals, WorkerThreads, uninterrupted


def stop_at_step(step):
    """Ask to stop at that call or return inside `threading`. Returns the steps seen so far."""
    seen = []

    def watch(frame, event, argument):
        if frame.f_globals is vars(threading):
            seen.append(event)
            if len(seen) == step:
                signal.raise_signal(signal.SIGTERM)

    sys.setprofile(watch)
    return seen


def test_a_stop_is_never_raised_inside_threading_and_never_lost():
    stops = 0
    for step in range(1, 120):
        try:
            with StopSignals().installed():
                workers = WorkerThreads(1)
                seen = stop_at_step(step)
                with workers:
                    workers.start(time.sleep, 0.001)()
                sys.setprofile(None)
            assert len(seen) < step
        except SystemExit as stop:
            stops += 1
            frames = (frame for frame, _ in traceback.walk_tb(stop.__traceback__))
            assert not any(frame.f_globals is vars(threading) for frame in frames)
        finally:
            sys.setprofile(None)
    assert stops > 30


def test_a_second_stop_leaves_work_that_hangs(monkeypatch):
    monkeypatch.setattr(stopping, "DEAF_AFTER_SIGNAL_S", 0)
    outlived = []

    def hang():
        for count in range(5):
            signal.raise_signal(signal.SIGTERM)
            outlived.append(count)

    with pytest.raises(SystemExit), StopSignals().installed():
        uninterrupted(hang)
    assert outlived == [0]
