"""The inner packages have common names, which a user's own file can take first."""

from importlib.util import find_spec
from pathlib import Path

INNER_PACKAGES = ("reconstruct", "instrument", "calibration", "simulators")


def refuse_shadowed_packages() -> None:
    home = Path(__file__).resolve().parent.parent
    for name in INNER_PACKAGES:
        spec = find_spec(name)
        if spec and spec.origin and Path(spec.origin).resolve().parent != home / name:
            raise ImportError(
                f"{spec.origin} hides hsphr's own package '{name}'. Rename that file or its "
                f"folder (to my_{name}, say), or start Python from another folder."
            )
