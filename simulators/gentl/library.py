"""Compiling the producer, which happens only when a stand-in camera is first used."""

import os
import shlex
import shutil
import subprocess
import tempfile
from functools import cache
from pathlib import Path


def compiler() -> list[str]:
    """The C compiler's command; empty if there is none, or if the producer cannot run here."""
    if os.name == "posix":
        for command in (shlex.split(os.getenv("CC", "")), ["cc"], ["gcc"], ["clang"]):
            if command and shutil.which(command[0]):
                return command
    return []


@cache
def compiled_producer() -> bytes:
    if not compiler():
        raise RuntimeError("The stand-in camera needs Linux or macOS, and a C compiler.")
    sources = sorted(map(str, Path(__file__).parent.glob("*.c")))
    with tempfile.TemporaryDirectory() as folder:
        library = Path(folder) / "producer.cti"
        flags = ["-shared", "-fPIC", "-Wall", "-o", str(library)]
        built = subprocess.run(
            [*compiler(), *flags, *sources, "-ldl"], capture_output=True, text=True, check=False
        )
        if built.returncode:
            raise RuntimeError(f"The stand-in camera's producer does not compile:\n{built.stderr}")
        return library.read_bytes()
