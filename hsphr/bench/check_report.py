"""The file of `hsphr check --report`, from which a fault can be understood without the bench."""

import json
import math
import platform
import re
import sys
import traceback
import zipfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import asdict
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

import numpy as np

from hsphr.bench.opening import OpenBench
from instrument.acquisition.findings import Finding
from instrument.acquisition.mask_supply import masks_for
from instrument.bench import Bench
from instrument.bench.schema import SIMULATED
from instrument.capture.description import now
from instrument.contract import CLAUSES, BrokenClauseError, NotTriedError, Trial
from instrument.devices import settings_of
from instrument.transcript import Transcript

PACKAGES = (
    *("hsphr", "numpy", "pydantic", "harvesters", "genicam", "pyserial", "pygame-ce"),
    *("slmsuite", "pymmcore-plus", "pymmcore"),
)
FRAME_SIDE_PX = 48
SECRET_KEY = re.compile("pass(word|wd|phrase)|secret|token|credential|(^|_)key$", re.IGNORECASE)


class CheckReport:
    """A part that fails is told of in the report, and the other parts go on."""

    def __init__(self, bench: Bench, transcript: Transcript) -> None:
        self._transcript = transcript
        self._secrets: list[str] = []
        self._bench = self._without_secrets(bench.model_dump(mode="json"))
        self._devices: dict[str, dict[str, Any]] = {}
        self._frames: list[dict[str, Any]] = []
        self._contract: list[dict[str, str]] = []
        self._errors: list[str] = []

    def add_error(self, error: BaseException) -> None:
        self._errors.append("".join(traceback.format_exception(error)))

    def add_devices(self, opened: OpenBench) -> None:
        for kind, table in opened.bench.device_tables.items():
            device = getattr(opened.devices, kind)
            found = self._devices.setdefault(kind, {"driver": table.driver})
            with self._going_on():
                found["state"] = asdict(device.state())
                found["settings"] = self._without_secrets(settings_of(device))

    def add_frames(self, opened: OpenBench) -> None:
        bench, devices = opened.bench, opened.devices
        with self._going_on():
            masks = list(masks_for(bench, devices.slm.state(), range(2)))
            for index, lit in ((0, False), (0, True), (0, True), (1, True)):
                devices.light.switch(lit)
                devices.slm.show(masks[index], bench.slm.settle_ms)
                about = {
                    "mask": index,
                    "lit": lit,
                    "exposure_ms": devices.camera.state().exposure_ms,
                }
                self._frames.append(about | _small(np.asarray(devices.camera.grab())))

    def add_contract(self, opened: OpenBench) -> Finding:
        """Last, since it closes the camera and the SLM."""
        trial = trial_of(opened)
        for clause in CLAUSES:
            name = clause.__name__.replace("_", " ")
            self._contract.append({"clause": name, **self._try(clause, trial)})
        failed = [each for each in self._contract if each["result"] == "failed"]
        passed = sum(each["result"] == "passed" for each in self._contract)
        lines = [f"The devices keep {passed} of the contract's {len(CLAUSES)} clauses."]
        lines += [f"Not so: {each['clause']}. {each['detail']}" for each in failed]
        return Finding("contract", "warning" if failed else "ok", "\n".join(lines))

    def write(self, path: Path, findings: Sequence[Finding]) -> None:
        document = {
            "kind": "hsphr check report",
            "created": now(),
            "versions": _versions(),
            "findings": [asdict(finding) for finding in findings],
            "errors": self._errors,
            "contract": self._contract,
            "bench": self._bench,
            "devices": self._devices,
            "exchanges": self._transcript.lines(),
            "frames": self._frames,
        }
        text = json.dumps(document, indent=1, default=_plain)
        # A row of pixels on a line, so that the file can be read before it is sent.
        text = re.sub(r"\[\n[-+.,e\d\s]*\]", lambda row: re.sub(r"\s", "", row[0]), text)
        for private, stand_in in self._private_texts():
            text = text.replace(json.dumps(private)[1:-1], stand_in)
        if path.suffix.lower() == ".zip":
            with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
                archive.writestr("report.json", text)
        else:
            path.write_text(text + "\n", encoding="ascii")

    def _try(self, clause: Callable[[Trial], None], trial: Trial) -> dict[str, str]:
        try:
            clause(trial)
        except NotTriedError as reason:
            return {"result": "not tried", "detail": str(reason)}
        except Exception as error:
            if not isinstance(error, BrokenClauseError):
                self.add_error(error)
            return {"result": "failed", "detail": str(error)}
        return {"result": "passed", "detail": ""}

    @contextmanager
    def _going_on(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            self.add_error(error)

    def _without_secrets(self, values: dict[str, Any]) -> dict[str, Any]:
        """A driver of the user's own may take a password."""
        kept: dict[str, Any] = {}
        for key, value in values.items():
            if SECRET_KEY.search(key):
                self._secrets += [value] if isinstance(value, str) else []
                value = "(left out)"
            kept[key] = self._without_secrets(value) if isinstance(value, dict) else value
        return kept

    def _private_texts(self) -> Iterator[tuple[str, str]]:
        # A short one would also match what is no secret.
        yield from ((secret, "(left out)") for secret in self._secrets if len(secret) >= 6)
        with suppress(RuntimeError):
            if (home := Path.home()).name:
                yield from ((form, "~") for form in (str(home), home.as_posix()))


def trial_of(opened: OpenBench) -> Trial:
    if (simulation := opened.simulation) and opened.bench.slm.driver == SIMULATED:
        return Trial(opened.bench, opened.devices, lambda: simulation.clock_ms)
    return Trial(opened.bench, opened.devices)


def _versions() -> dict[str, str]:
    found = {"system": platform.platform(), "machine": platform.machine(), "python": sys.version}
    for package in PACKAGES:
        with suppress(PackageNotFoundError):
            found[package] = version(package)
    return found


def _small(frame: np.ndarray) -> dict[str, Any]:
    """The centre shows speckle, noise and unused bits; the overview shows where the beam is."""
    top, left = (max(side - FRAME_SIDE_PX, 0) // 2 for side in frame.shape)
    step = math.ceil(max(frame.shape) / FRAME_SIDE_PX)
    return {
        "shape": frame.shape,
        "type": frame.dtype.name,
        **{"least": frame.min(), "mean": round(float(frame.mean()), 3), "most": frame.max()},
        "centre": frame[top : top + FRAME_SIDE_PX, left : left + FRAME_SIDE_PX].copy(),
        "overview_step_px": step,
        "overview": frame[::step, ::step].copy(),
    }


def _plain(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else str(value)
