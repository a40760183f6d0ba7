"""Does the camera driver return the right frame while three exposures in ten go wrong?

python -m benchmarks.driver_faults [--seeds 20]
"""

import argparse
from collections import Counter
from contextlib import closing

import numpy as np

from instrument.drivers.genicam.camera import GenicamCamera
from instrument.errors import DeviceError
from simulators.faults import Faults
from simulators.gentl import GentlCamera

FRAMES = 100
RATES = dict.fromkeys(("stale", "dropped", "incomplete", "short", "late", "ignored"), 0.05)


def grab_numbered_frames(seed: int, trigger: bool) -> Counter[str]:
    scene = np.zeros((16, 16), np.uint16)
    faults, tally = Faults(seed, RATES), Counter[str]()
    # Late frames come before the deadline, after it, and after the driver has written them off.
    late_s = (0.01, 0.03, 0.05, 0.1)[seed % 4]
    with GentlCamera(
        lambda _: scene.copy(), scene.shape, faults=faults, trigger=trigger, late_s=late_s
    ) as stand_in:
        options = GenicamCamera.Options(cti=stand_in.cti, timeout_s=0.02, retries=30)
        with closing(GenicamCamera(options)) as camera:
            for number in range(FRAMES):
                scene[:] = 2 * number + 1
                try:
                    tally["right" if (camera.grab() == scene).all() else "wrong"] += 1
                except DeviceError:
                    tally["error"] += 1
    tally["faults"] = len(faults.injected)
    return tally


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=20)
    seeds = range(parser.parse_args().seeds)
    for trigger in (True, False):
        tally = sum((grab_numbered_frames(seed, trigger) for seed in seeds), Counter[str]())
        counts = ", ".join(f"{tally[key]} {key}" for key in ("faults", "right", "wrong", "error"))
        print(f"{'software trigger' if trigger else 'free-running'}: {counts}", flush=True)


if __name__ == "__main__":
    main()
