"""Sets hsphr up from this folder and runs it: `python start.py demo` or `python start.py test`.

It installs into the active virtual environment, or else makes one in `.venv`.
"""

import os
import shutil
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
HOME = ROOT / ".venv"
# The newest Python for which .ci/check-wheels finds every package's wheels, on every system.
NEWEST_PYTHON = (3, 13)
# What to install, and the module to run.
TASKS = {
    "demo": ("", ["hsphr", "demo"]),
    "test": ("[dev]", ["pytest", "-n", "3", "--dist", "worksteal", "-m", "not slow"]),
}


def environment_python() -> Path:
    if sys.prefix != sys.base_prefix:
        return Path(sys.executable)
    programs = HOME / ("Scripts" if os.name == "nt" else "bin")
    if not any(programs.glob("pip*")):
        venv.create(HOME, with_pip=True, symlinks=os.name != "nt")
    return programs / "python"


def why_not_installed() -> str:
    said = "The installation failed; pip says why above."
    if sys.version_info[:2] <= NEWEST_PYTHON and sys.maxsize > 2**32:
        return said
    this, advised = (".".join(map(str, each[:2])) for each in (sys.version_info, NEWEST_PYTHON))
    return (
        f"{said}\nIf it tried to compile a package, that has no ready-built wheels yet for this "
        f"Python ({this}, {64 if sys.maxsize > 2**32 else 32}-bit). Install the 64-bit Python "
        f"{advised} from python.org, and run start.py with that: `py -{advised}` on Windows, "
        f"`python{advised}` elsewhere."
    )


def main(arguments: "list[str]") -> "int | str":
    if sys.version_info < (3, 11):  # noqa: UP036
        return (
            "hsphr needs Python 3.11 or later. Install one from python.org, and run it with that."
        )
    if not arguments or arguments[0] not in TASKS:
        return __doc__
    extras, command = TASKS[arguments[0]]
    is_first_time = not HOME.exists()
    python = str(environment_python())
    print("Installing hsphr. The first time, this takes a minute or two.", file=sys.stderr)
    # An older release with a wheel, rather than a newer one that would need a compiler.
    install = [python, "-m", "pip", "install", "--quiet", "--prefer-binary"]
    if subprocess.call([*install, "--editable", f".{extras}"], cwd=ROOT):
        if is_first_time:  # or the next try would use this Python again, whichever started it
            shutil.rmtree(HOME, ignore_errors=True)
        return why_not_installed()
    folder = ROOT if arguments[0] == "test" else None
    return subprocess.call([python, "-m", *command, *arguments[1:]], cwd=folder)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
