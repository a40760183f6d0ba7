"""A plan as `hsphr plan` and `hsphr check` print it."""

from hsphr.bench.planning import Plan
from hsphr.jobs.budget import format_duration
from hsphr.jobs.memory import format_size
from instrument.planning import recording_lines

HEADER = ("distance", "resolution", "spectral", "bands", "masks", "to solve", "memory", "")


def plan_paragraphs(plan: Plan) -> list[str]:
    """All but its warnings."""
    (height, width), (height_um, width_um) = plan["frame_shape"], plan["field_of_view_um"]
    unit, per_unit = ("mm", 1000) if max(height_um, width_um) >= 1000 else ("um", 1)
    where = f" at the object ({plan['magnification']:g}x)" * (plan["magnification"] != 1)
    counts = plan["bands"], plan["masks"], plan["advised_masks"]
    recording = plan["spectral_resolution_nm"], plan["record_seconds"], plan["capture_bytes"]
    lines = [
        f"Field of view: {width_um / per_unit:.3g} x {height_um / per_unit:.3g} {unit}{where}, in "
        f"{width} x {height} pixels of {plan['pixel_pitch_um']:.4g} um.",
        f"Resolution: a half-period of about {plan['resolution_um']:.2g} um, set by "
        f"{plan['limited_by']}.",
        *recording_lines(*counts, *recording),
    ]
    if plan["solve_seconds"] is not None:
        time, memory = _cost(plan)
        lines.append(f"Reconstructing takes about {time} and {memory} here.")
    advice = (
        f"The advised distance is {plan['advised_distance_mm']:g} mm. Less tells bands apart "
        "worse, and more loses light at the rim."
    )
    return [*lines, "\n".join([advice, *_table(plan)]), *plan["assumptions"]]


def _cost(row: Plan) -> tuple[str, str]:
    if row["solve_seconds"] is None:
        return "-", "too much"
    return format_duration(row["solve_seconds"]), format_size(row["memory_bytes"])


def _table(plan: Plan) -> list[str]:
    marks = {"stated": plan["distance_mm"], "advised": plan["advised_distance_mm"]}
    rows = [HEADER] + [
        (
            f"{row['distance_mm']:g} mm",
            f"{row['resolution_um']:.2g} um",
            f"{row['spectral_resolution_nm']:.3g} nm",
            str(row["bands"]),
            str(row["masks"]),
            *_cost(row),
            ", ".join(name for name, mm in marks.items() if mm == row["distance_mm"]),
        )
        for row in plan["by_distance"]
    ]
    widths = [*(max(map(len, column)) for column in list(zip(*rows, strict=True))[:-1]), 0]
    return [("  " + "  ".join(map(str.rjust, row, widths))).rstrip() for row in rows]
