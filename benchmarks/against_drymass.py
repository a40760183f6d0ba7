"""Dry mass beside that of DryMass, on one image. DryMass lives in an environment of its own.

python -m venv drymass && drymass/bin/pip install drymass "numpy<2" "scipy<1.14" "contourpy<1.3.1"
python -m benchmarks.against_drymass drymass/bin/python
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

NM, PITCH_UM, WATER = 580.0, 3.45, 1.333
# Row, column and radius in pixels, and the optical path through the middle in nanometres.
SPHERES = [(62, 60, 16, 150), (58, 176, 19, 260), (180, 66, 14, 90), (176, 180, 18, 400)]


def by_drymass(image: str) -> list[list[float]]:
    """Its own search, unwrapping, background and circle: row, column and relative mass in pg."""
    import qpimage
    import qpsphere
    from drymass.anasphere import relative_dry_mass
    from drymass.search import search_phase_objects

    meta = {"wavelength": NM * 1e-9, "pixel size": PITCH_UM * 1e-6, "medium index": WATER}
    whole = qpimage.QPImage(np.load(image), which_data="field", meta_data=meta)
    radius_m, found = 17 * PITCH_UM * 1e-6, []
    whole.compute_bg("phase", fit_profile="tilt", border_px=5)
    for rows, columns in search_phase_objects(whole, 2 * radius_m, pad_border=20):
        part = whole[rows, columns]
        part.compute_bg("phase", fit_profile="tilt", border_px=5)
        _, radius, centre = qpsphere.analyze(part, r0=radius_m, method="edge", ret_center=True)
        mass_pg = 1e12 * relative_dry_mass(part, radius, centre)  # from grams
        found.append([rows.start + centre[0], columns.start + centre[1], mass_pg])
    return found


def compare(python: str) -> None:
    import hsphr
    from benchmarks.slides import as_result, with_errors

    y, x = np.ogrid[:240, :240]
    paths_nm = [
        peak * np.sqrt(np.clip(1 - ((y - row) ** 2 + (x - column) ** 2) / radius**2, 0, 1))
        for row, column, radius, peak in SPHERES
    ]
    field = with_errors(np.exp(2j * np.pi * sum(paths_nm) / NM)[None], 0.01, tilt_rad=1)
    rows = hsphr.measure(as_result(field, np.array([NM])))
    ours = np.array([[r["centre_y_px"], r["centre_x_px"], r["dry_mass_pg"]] for r in rows])
    with tempfile.TemporaryDirectory() as folder:
        np.save(image := Path(folder) / "field.npy", field[0])
        command = [python, "-I", __file__, str(image)]
        theirs = np.array(
            json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)
        )
    print("| Planted, pg | hsphr | DryMass | hsphr / DryMass |")
    for sphere, path_nm in zip(SPHERES, paths_nm, strict=True):
        one, other = (t[np.hypot(*(t[:, :2] - sphere[:2]).T).argmin(), 2] for t in (ours, theirs))
        planted = path_nm.sum() / 1000 * PITCH_UM**2 / 0.18
        print(f"| {planted:.0f} | {one:.0f} | {other:.0f} | {one / other:.3f} |")


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    if sys.argv[1].endswith(".npy"):
        print(json.dumps(by_drymass(sys.argv[1])))
    else:
        compare(sys.argv[1])
