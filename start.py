"""Sets hsphr up from this folder and runs it: `python start.py demo` or `python start.py test`.

It installs into the active virtual environment, or else makes one in `.venv`.
"""

import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
# What to install, and the module to run.
TASKS = {
    "demo": ("", ["hsphr", "demo"]),
    "test": ("[dev]", ["pytest", "-n", "3", "--dist", "worksteal", "-m", "not slow"]),
}


def environment_python() -> Path:
    if sys.prefix != sys.base_prefix:
        return Path(sys.executable)
    home = ROOT / ".venv"
    programs = home / ("Scripts" if os.name == "nt" else "bin")
    if not any(programs.glob("pip*")):
        venv.create(home, with_pip=True, symlinks=os.name != "nt")
    return programs / "python"


def main(arguments: "list[str]") -> "int | str":
    if sys.version_info < (3, 11):  # noqa: UP036
        return (
            "hsphr needs Python 3.11 or later. Install one from python.org, and run it with that."
        )
    if not arguments or arguments[0] not in TASKS:
        return __doc__
    extras, command = TASKS[arguments[0]]
    python = str(environment_python())
    print("Installing hsphr. The first time, this takes a minute or two.", file=sys.stderr)
    install = [python, "-m", "pip", "install", "--quiet", "--editable", f".{extras}"]
    if subprocess.call(install, cwd=ROOT):
        return "The installation failed; pip says why above."
    folder = ROOT if arguments[0] == "test" else None
    return subprocess.call([python, "-m", *command, *arguments[1:]], cwd=folder)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
