"""Small bench files for tests."""

import json

SMALL = {
    "camera": {"driver": "simulated", "pixel_pitch_um": 3.45},
    "slm": {"driver": "simulated", "pixel_pitch_um": 8.0, "phase_wavelength_nm": 633},
    "light": {"driver": "simulated"},
    "source": {"wavelengths_nm": [532]},
    "geometry": {"distance_mm": 1.0},
    "masks": {"count": 5},
    "acquisition": {"darks": 2},
    "simulation": {"ideal": True, "camera_shape": [40, 48]},
}


def write_bench(folder, name="bench.toml", **changes):
    """`changes` are tables to merge in, or top-level keys. None removes a key."""
    lines = [f"{key} = {_toml(value)}" for key, value in changes.items() if type(value) is not dict]
    for table in SMALL | {key: 0 for key, value in changes.items() if type(value) is dict}:
        keys = SMALL.get(table, {}) | changes.get(table, {})
        lines.append(f"[{table}]")
        lines += [f"{key} = {_toml(value)}" for key, value in keys.items() if value is not None]
    (folder / name).write_text("\n".join(lines) + "\n", encoding="utf-8")
    return folder / name


def _toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {_toml(item)}" for key, item in value.items()) + "}"
    return json.dumps(value, ensure_ascii=False)
