"""Gives numba a cache folder of the user's own.

Its first choice is beside the source. Where that is read-only, as in an installation for all
users, it probes with `tempfile`, which on Windows tries 2**31 names (numba's issue 8755).
"""

import os
import sys
import zlib
from pathlib import Path

from platformdirs import user_cache_path

# Other files' kernels are compiled from these too, and numba notices a change only in a kernel's
# own file. So each version of them has a folder of its own.
SHARED_SOURCES = [
    Path(__file__).parent.parent / "reconstruct" / name
    for name in (
        "numerics/jit.py",
        "numerics/simd.py",
        "backends/fused/fft.py",
        "backends/fused/wide.py",
    )
]


def choose_numba_cache() -> None:
    if os.environ.get("NUMBA_CACHE_DIR"):
        return
    stamp = zlib.crc32(b"".join(path.read_bytes() for path in SHARED_SOURCES if path.exists()))
    folder = user_cache_path("hsphr", appauthor=False) / "numba" / f"{stamp:08x}"
    # In the environment, so that worker processes have it too.
    os.environ["NUMBA_CACHE_DIR"] = str(folder)
    config = sys.modules.get("numba.core.config")  # if the user's program imported numba first
    if config and not config.CACHE_DIR:
        config.reload_config()
