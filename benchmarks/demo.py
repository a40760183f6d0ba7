"""python -m benchmarks.demo: the demo's time, first with no kernel compiled and no font listed."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path


def main():
    with tempfile.TemporaryDirectory() as folder:
        environment = os.environ | {"NUMBA_CACHE_DIR": folder, "MPLCONFIGDIR": folder}
        for state in ("cold", "warm"):
            command = [sys.executable, "-m", "hsphr", "demo", "-o", Path(folder, state)]
            began = time.perf_counter()
            done = subprocess.run(
                command, env=environment, check=True, capture_output=True, text=True
            )
            print(f"{state}: {time.perf_counter() - began:.0f} s.", done.stdout.split("\n")[0])


if __name__ == "__main__":
    main()
