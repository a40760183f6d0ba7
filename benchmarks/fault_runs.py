"""Seeded acquisitions through the real drivers, with faults injected below their libraries.

    python -m benchmarks.fault_runs [--runs 1000] [--first-seed 0] [--jobs 2]

Each run is `hsphr acquire` in a process of its own, then `--resume` until the capture is complete.
The stand-ins live here, so they know what was really shown and lit, whatever the product believes.
Needs Linux and a C compiler.
"""

import argparse
import faulthandler
import multiprocessing
import os
import random
import resource
import signal
import sys
import tempfile
import threading
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field
from multiprocessing.connection import Connection
from pathlib import Path

import numpy as np

from hsphr.cli import main as hsphr_main
from instrument.bench import load_bench
from instrument.capture import Capture, open_capture
from instrument.devices import SlmState
from instrument.drivers import BUILT_IN
from instrument.masks import make_mask
from simulators.faults import Faults
from simulators.gentl import GentlCamera
from simulators.slmpy_server import SlmpyServer
from simulators.superk import SuperK
from simulators.thorlabs import Sc10

SHAPE, MASKS, OFFSET = (24, 32), 6, 50
FAULTY_ATTEMPTS, CLEAN_ATTEMPTS = 2, 3
WATCHDOG_S, HANG_S = 1, 120
SIGNALS = {"kill": signal.SIGKILL, "sigterm": signal.SIGTERM, "ctrl-c": signal.SIGINT}
BLOWS = (*SIGNALS, "kill", "full disk", "interlock", "camera out", "slm out", "light out", None)
CAMERA_FAULTS = dict.fromkeys(("stale", "dropped", "incomplete", "short", "late", "ignored"), 0.03)
SERIAL_FAULTS = dict.fromkeys(("deaf", "silent", "garbled", "truncated", "late"), 0.012)
SLM_FAULTS = dict.fromkeys(("refused", "silent", "idle"), 0.01)
PRELOADED = ["hsphr.acquiring", "hsphr.cli.acquire", "harvesters.core", "simulators.gentl"]
PRELOADED += [place.partition(":")[0] for kind in BUILT_IN.values() for place in kind.values()]

BENCH = """
light = {{driver="{light}", port="{port}", allow_emission=true, timeout_s={serial_wait}{watchdog}}}
source = {{wavelengths_nm=[532]}}
geometry = {{distance_mm=1}}
masks = {{count={masks}, seed={seed}}}
acquisition = {{darks=2, average={average}}}
[camera]
driver = "genicam"
cti = "{cti}"
pixel_pitch_um = 3.45
exposure_ms = {exposure}
timeout_s = {wait}
[slm]
driver = "slmpy-tcp"
host = "127.0.0.1"
port = {slm_port}
height = {shape[0]}
width = {shape[1]}
latency_ms = 0
timeout_s = {slm_wait}
pixel_pitch_um = 3.45
settle_ms = 2
"""


@dataclass
class Outcome:
    seed: int
    counts: Counter = field(default_factory=Counter)
    violations: list[str] = field(default_factory=list)


def image(grey: np.ndarray, lit: bool, exposure_ms: float) -> np.ndarray:
    """Free of noise, so that a stored frame can be held to its mask exactly."""
    return np.minimum(OFFSET + np.rint(lit * 4.0 * exposure_ms * grey), 4095).astype(np.uint16)


def _acquire(arguments: list[str], errors: Connection) -> None:
    signal.signal(signal.SIGINT, signal.default_int_handler)
    os.dup2(errors.fileno(), 2)
    sys.stdout = sys.stderr = os.fdopen(2, "w", buffering=1)
    faulthandler.dump_traceback_later(HANG_S, exit=True)  # says "Timeout", and where
    try:
        hsphr_main(arguments)
    finally:
        signal.signal(signal.SIGINT, signal.SIG_IGN)  # what follows is not the product


class Run:
    def __init__(self, seed: int, stack: ExitStack) -> None:
        self.outcome = Outcome(seed)
        self.chance = chance = random.Random(seed)
        self.folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        self.capture = self.folder / "capture.zarr"
        self.triggered, self.laser = chance.random() < 0.75, chance.random() < 0.5
        self.choices = {"exposure": chance.choice(["2", "2", '"auto"'])}
        self.choices["average"] = chance.choice(["1", "1", "2"])
        self.masks: list[np.ndarray] = []
        self.due: set[int] = set()  # frames that must be on disk, by what the devices have seen
        self.finished: dict[int, dict] = {}
        self.announced = False
        self.images_to_blow, self.blow = -1, threading.Timer(0, lambda: None)
        self.light = stack.enter_context(SuperK() if self.laser else Sc10())
        self.slm = stack.enter_context(SlmpyServer(SHAPE, self._on_image))
        self.camera = stack.enter_context(GentlCamera(self._scene, SHAPE, trigger=self.triggered))

    def until_complete(self, first_blow: str | None) -> Outcome:
        for attempt in range(FAULTY_ATTEMPTS + CLEAN_ATTEMPTS):
            faulty = attempt < FAULTY_ATTEMPTS
            blow = self.chance.choice(BLOWS) if faulty else None
            self._prepare(faulty)
            idle = self.capture.exists() and open_capture(self.capture).complete
            code, said = self._attempt(attempt > 0, (attempt == 0 and first_blow) or blow)
            for name in ("camera", "slm", "light"):
                injected = getattr(self, name).faults.injected
                self.outcome.counts.update(f"{name}: {kind}" for kind in injected)
            self._judge_light(code, said, idle)
            self._require("Timeout (" not in said, f"it hung: {said}")
            self._require("Traceback" not in said, f"a traceback: {said}")
            capture = open_capture(self.capture) if self.capture.exists() else None
            self._judge_frames(capture)
            if code == 0:
                self._require(capture is not None and capture.complete, "success, yet incomplete")
                return self.outcome
        self._require(False, f"never completed: {said}")
        return self.outcome

    def _scene(self, exposure_ms: float) -> np.ndarray:
        shown, lit = self.slm.shown, self.light.emitting
        if self.triggered and lit:
            self._note_due(shown, behind=0)
        return image(shown, lit, exposure_ms)

    def _on_image(self, shown: np.ndarray) -> None:
        self._note_due(shown, behind=1)
        self.images_to_blow -= 1
        if self.images_to_blow == 0:
            self.blow.start()

    def _note_due(self, shown: np.ndarray, behind: int) -> None:
        """When a mask is exposed, the frames before it are due; when it is shown, all but one."""
        if self.capture.exists():
            index = next((n for n, mask in enumerate(self.masks) if (mask == shown).all()), 0)
            self.due.update(range(index - behind))

    def _prepare(self, faulty: bool) -> None:
        rates = (CAMERA_FAULTS, SLM_FAULTS, SERIAL_FAULTS | ({"busy": 0.02} if self.laser else {}))
        for device, its_rates in zip((self.camera, self.slm, self.light), rates, strict=True):
            device.replug()
            device.faults = Faults(self.chance.getrandbits(32), its_rates if faulty else None)
        self._set_interlock(tripped=False)
        wait = 0.1 if faulty else 2
        watchdog = f", watchdog_s={WATCHDOG_S if faulty else 5}"
        text = BENCH.format(
            **self.choices,
            **{"wait": wait, "serial_wait": wait / 2, "slm_wait": 3 * wait},
            **{"cti": self.camera.cti, "port": self.light.port, "slm_port": self.slm.port},
            **{"masks": MASKS, "shape": SHAPE, "seed": self.outcome.seed},
            light="superk" if self.laser else "sc10",
            watchdog=watchdog if self.laser else "",
        )
        (self.folder / "bench.toml").write_text(text, encoding="utf-8")
        optics, slm = load_bench(self.folder / "bench.toml").optics, SlmState("", SHAPE)
        seed = self.outcome.seed
        self.masks = [
            make_mask("smooth", n, optics=optics, slm=slm, seed=seed) for n in range(MASKS)
        ]

    def _set_interlock(self, *, tripped: bool) -> None:
        if isinstance(self.light, Sc10):
            self.light.interlock_tripped = tripped
        elif tripped:
            self.light.open_interlock()
        else:
            self.light.registers[0x0F][0x32] = 2

    def _attempt(self, resume: bool, blow: str | None) -> tuple[int | None, str]:
        context = multiprocessing.get_context("forkserver")
        context.set_forkserver_preload(PRELOADED)
        arguments = ["acquire", str(self.folder / "bench.toml"), "-o", str(self.capture)]
        reader, writer = context.Pipe(duplex=False)
        child = context.Process(target=_acquire, args=(arguments + ["--resume"] * resume, writer))
        probing = self.choices["exposure"] != "2" and not self.capture.exists()
        images = MASKS * (1 + probing) - len(self.finished) + 1
        self.images_to_blow = self.chance.randint(1, images) if blow else -1
        self.blow = threading.Timer(self.chance.uniform(0, 0.02), self._strike, (blow, child))
        child.start()
        writer.close()
        child.join(HANG_S + 10)
        self.images_to_blow = -1
        self.blow.cancel()
        if self.blow.ident:
            self.blow.join()
        self._require(child.exitcode is not None, "it hung")
        child.kill()
        child.join()
        self.outcome.counts["processes"] += 1
        with reader, os.fdopen(os.dup(reader.fileno()), "rb") as errors:
            return child.exitcode, errors.read().decode()

    def _strike(self, blow: str, child: multiprocessing.Process) -> None:
        with suppress(ProcessLookupError):
            if blow in SIGNALS:
                os.kill(child.pid, SIGNALS[blow])
            elif blow == "full disk":  # from now on, every file stops growing short of a frame
                resource.prlimit(child.pid, resource.RLIMIT_FSIZE, (1000, 1000))
            elif blow == "interlock":
                self._set_interlock(tripped=True)
            else:
                getattr(self, blow.removesuffix(" out")).unplug()
            self.outcome.counts[f"blow: {blow}"] += 1

    def _judge_light(self, code: int | None, said: str, idle: bool) -> None:
        """`idle`: the capture was complete already, so the process had no call to use the bench."""
        killed = code == -signal.SIGKILL
        if killed and self.laser and self.light.emitting:
            time.sleep(WATCHDOG_S + 0.3)
            self._require(not self.light.emitting, "the watchdog did not stop the laser")
            self.outcome.counts["light: put out by its watchdog"] += 1
        emitting, warned = self.light.emitting, "light may be on" in said.lower() and code != 0
        # A notice holds for as long as the light then stays on.
        self.announced = emitting and (self.announced or warned or "light may stay on" in said)
        if emitting:
            told = self.announced if killed or idle else warned
            self._require(told, f"the light was left on unannounced: {said}")
        if emitting and not idle:
            self.outcome.counts["light: left on, " + ("told before" if killed else "warned")] += 1

    def _judge_frames(self, capture: Capture | None) -> None:
        records = capture.frames.records if capture else {}
        self._require(self.due <= records.keys(), f"frames {self.due - records.keys()} were lost")
        self._require(self.finished.items() <= records.items(), "a finished frame was replaced")
        self.outcome.counts["frames checked"] += len(records) - len(self.finished)
        self.finished = dict(records)
        if capture is None:
            return
        exposure_ms = capture.description.camera.exposure_ms
        for index in records:
            self._require(
                (capture.masks[index] == self.masks[index]).all(), f"mask {index} differs"
            )
            right = image(self.masks[index], True, exposure_ms)
            self._require(
                (capture.frames[index] == right).all(), f"frame {index} is not its mask's"
            )
        darks = capture.arrays["darks"]
        self._require(all((darks[n] == OFFSET).all() for n in darks.records), "a dark was lit")

    def _require(self, holds: bool, violation: str) -> None:
        if not holds:
            self.outcome.violations.append(violation)


def fault_run(seed: int, first_blow: str | None = None) -> Outcome:
    with ExitStack() as stack:
        return Run(seed, stack).until_complete(first_blow)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--runs", type=int, default=1000)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--jobs", type=int, default=2)
    asked = parser.parse_args()
    counts: Counter = Counter()
    failed = 0
    seeds = range(asked.first_seed, asked.first_seed + asked.runs)
    with ProcessPoolExecutor(asked.jobs, multiprocessing.get_context("spawn")) as pool:
        for done, outcome in enumerate(pool.map(fault_run, seeds), 1):
            counts += outcome.counts
            failed += bool(outcome.violations)
            for violation in outcome.violations:
                print(f"seed {outcome.seed}: {violation}", flush=True)
            if done % 50 == 0:
                print(f"{done} runs, {failed} with a violation", file=sys.stderr, flush=True)
    for name, count in sorted(counts.items()):
        print(f"{count:7} {name}")
    print(f"{asked.runs} runs, {failed} with a violation")
    sys.exit(bool(failed))


if __name__ == "__main__":
    main()
