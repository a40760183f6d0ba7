"""Each attempt is a process, with real signals, threads, pseudo-terminals and sockets.

Windows' endings come from its stand-in. The seed does not fix the timing.
"""

import faulthandler
import multiprocessing
import os
import resource
import signal
import sys
import threading
from contextlib import suppress
from multiprocessing.connection import Connection
from typing import Any

import numpy as np

from benchmarks.fault_runs.run import MASKS, SIGNALS, Run
from hsphr.cli import main as hsphr_main
from instrument.drivers import BUILT_IN
from instrument.win32 import libraries
from simulators.windows_desktop import WindowsDesktop

HANG_S = 120
ENDINGS = {"console closed": "close_console", "logoff": "end_session", "sleep": "go_to_sleep"}
ENDED_BY_WINDOWS = 58
PRELOADED = [__name__, "hsphr.bench.acquiring", "hsphr.cli.acquire", "harvesters.core"]
PRELOADED += [place.partition(":")[0] for kind in BUILT_IN.values() for place in kind.values()]


def _acquire(arguments: list[str], errors: Connection, endings: Connection) -> None:
    signal.signal(signal.SIGINT, signal.default_int_handler)
    os.dup2(errors.fileno(), 2)
    sys.stdout = sys.stderr = os.fdopen(2, "w", buffering=1)
    faulthandler.dump_traceback_later(HANG_S, exit=True)  # says "Timeout", and where
    desktop = WindowsDesktop()
    libraries.load = lambda: desktop.libraries

    def end() -> None:
        getattr(desktop, endings.recv())()
        os._exit(ENDED_BY_WINDOWS)  # asleep, it could do no more either

    threading.Thread(target=end, daemon=True).start()
    try:
        hsphr_main(arguments)
    finally:
        signal.signal(signal.SIGINT, signal.SIG_IGN)  # what follows is not the product


class ProcessRun(Run):
    BLOWS = (*Run.BLOWS, *ENDINGS)
    WATCHDOG_S, FAULTY_TIMEOUT_S = 1, 0.1

    def start(self, kind: type, *arguments: Any, **options: Any) -> Any:
        return self.running.enter_context(kind(*arguments, **options))

    def attempt(self, resume: bool, blow: str | None) -> tuple[int | None, str]:
        context = multiprocessing.get_context("forkserver")
        context.set_forkserver_preload(PRELOADED)
        arguments = ["acquire", str(self.bench), "-o", str(self.capture), *["--resume"] * resume]
        (reader, writer), (endings, self._endings) = context.Pipe(False), context.Pipe(False)
        child = context.Process(target=_acquire, args=(arguments, writer, endings))
        probing = self.automatic and not self.capture.exists()
        images = MASKS * (1 + probing) - len(self.finished) + 2
        self._images_to_blow = self.chance.randint(1, images) if blow else -1
        self._blow = threading.Timer(self.chance.uniform(0, 0.02), self._strike, (blow, child))
        child.start()
        writer.close()
        child.join(HANG_S + 10)
        self._images_to_blow = -1
        self._blow.cancel()
        if self._blow.ident:
            self._blow.join()
        self.require(child.exitcode is not None, "it hung")
        child.kill()
        child.join()
        with reader, endings, self._endings, os.fdopen(os.dup(reader.fileno()), "rb") as errors:
            return child.exitcode, errors.read().decode()

    def on_image(self, shown: np.ndarray) -> None:
        super().on_image(shown)
        self._images_to_blow -= 1
        if self._images_to_blow == 0:
            self._blow.start()

    def _strike(self, blow: str, child: multiprocessing.Process) -> None:
        with suppress(ProcessLookupError):
            if blow in SIGNALS:
                os.kill(child.pid, SIGNALS[blow])
            elif blow in ENDINGS:
                self._endings.send(ENDINGS[blow])
            elif blow == "full disk":  # from now on, every file stops growing short of a frame
                resource.prlimit(child.pid, resource.RLIMIT_FSIZE, (1000, 1000))
            else:
                self.cause_mishap(blow)
            self.outcome.counts[f"blow: {blow}"] += 1
