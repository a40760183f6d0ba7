"""How much memory there is, how much is in use, and sizes as people write them."""

import ctypes
import gc
import math
import re
import sys
from contextlib import suppress
from pathlib import Path

import psutil

from hsphr.errors import HsphrError

FREE_SHARE = 0.7  # of free memory, when no cap is given
CGROUPS = Path("/sys/fs/cgroup")
OWN_CGROUPS = Path("/proc/self/cgroup")
_SIZE = re.compile(r"(\d+(?:[.,]\d{1,2}|\.\d+)?)\s*([kmgt])(i?)b?", re.IGNORECASE)


def parse_size(size: str | int | float | None) -> int | None:
    """Bytes from '2GB', '1.5 GiB' or '800M'. A number, as opposed to text, is bytes already."""
    if size is None:
        return None
    if not isinstance(size, str):
        if 0 < size < math.inf:
            return int(size)
    elif match := _SIZE.fullmatch(size.strip()):
        number, prefix, binary = match.groups()
        unit = (1024 if binary else 1000) ** ("kmgt".index(prefix.lower()) + 1)
        if count := round(float(number.replace(",", ".")) * unit):
            return count
    raise HsphrError(f"--memory is {size!r}. Give a size with its unit, such as 2GB or 800MB.")


def format_size(size: float) -> str:
    """Rounded up, and in a form that `parse_size` reads: a size given as advice must be enough."""
    if size <= 990e6:
        return f"{math.ceil(size / 1e7) * 10}MB"
    return f"{math.ceil(size / 1e8) / 10:g}GB"


def format_cap(size: float) -> str:
    """As it was most likely typed."""
    return f"{size / 1e6:.3g}MB" if size < 999.5e6 else f"{round(size / 1e9, 2):g}GB"


def resident_bytes() -> int:
    return int(psutil.Process().memory_info().rss)


def release_memory() -> None:
    """Between tiles, so that what one leaves behind does not add to the next one's peak."""
    gc.collect()
    if sys.platform == "linux":
        with suppress(AttributeError):  # only glibc has it, and only glibc needs it
            ctypes.CDLL(None).malloc_trim(0)


def default_cap(share: float = FREE_SHARE) -> int:
    """What this process holds already, and a share of what it could still get."""
    held = resident_bytes()
    free = min([psutil.virtual_memory().available, *(limit - held for limit in _cgroup_limits())])
    return held + int(share * free)


def _cgroup_limits() -> list[int]:
    """A container or a batch job on Linux is killed at its own limit, whatever the machine has."""
    files = []
    with suppress(OSError):
        for line in OWN_CGROUPS.read_text(encoding="utf-8").splitlines():
            _, controllers, group = line.split(":", 2)
            if controllers in ("", "memory"):
                name = "memory.limit_in_bytes" if controllers else "memory.max"
                own = Path(group.lstrip("/"))
                files += [CGROUPS / controllers / level / name for level in (own, *own.parents)]
    limits = []
    for file in files:
        with suppress(OSError, ValueError):  # absent, or "max"
            limits.append(int(file.read_text(encoding="ascii")))
    return limits
