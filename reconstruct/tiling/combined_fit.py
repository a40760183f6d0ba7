"""One account of the fit from those of the tiles."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from reconstruct.analysis.resolution import described_curve
from reconstruct.numerics.stacks import Array, read_plane
from reconstruct.solution import Fit
from reconstruct.tiling.join import JoinedField

# Neighbours that each lie within 0.1 of the truth stay well under this.
MISMATCH_LIMIT = 0.2
# A tile with less than this share of the brightest one's light has only noise to fit.
DARK_SHARE = 0.01
_ERRORS = ("expected_error", "expected_error_by_band", "lost_detail_error", "noise_error")


def combine_fits(fits: Sequence[Fit], field: JoinedField) -> Fit:
    """Misfits, errors and contrast are of all lit tiles. The rest is the middle one's."""
    layout = field.layout
    if layout.count == 1:
        return fits[0]
    light = np.array([_light(field, tile) for tile in range(layout.count)])
    lit = {tile: fit for tile, fit in enumerate(fits) if not light[tile] < DARK_SHARE * light.max()}
    typical, fits = lit.get(layout.middle) or fits[int(light.argmax())], list(lit.values())
    quality = _quality(fits, light[list(lit)])
    verdicts = [fit.converged for fit in fits if fit.converged is not None]
    return replace(
        typical,
        chosen=typical.chosen | quality | {"seam_mismatch": field.mismatch},
        history=_history([fit.history for fit in fits if fit.history]),
        misfit=_rms([fit.misfit for fit in fits]),
        held_out_misfit=_rms([fit.held_out_misfit for fit in fits]),
        converged=all(verdicts) if verdicts else None,
        warnings=_warnings(lit, field),
    )


def _quality(fits: Sequence[Fit], light: Array) -> dict[str, Any]:
    """Each tile counts by its light, as it does in a ratio of norms."""

    def mean(values: list[Any], power: int = 1) -> Array:
        return np.average(np.power(values, power), 0, light + 1e-300) ** (1 / power)

    chosen = [fit.chosen for fit in fits]
    stated = set.intersection(*map(set, chosen))
    found = {key: mean([c[key] for c in chosen], 2).tolist() for key in _ERRORS if key in stated}
    if "contrast_transfer" in stated:
        curves = [each["contrast_transfer"] for each in chosen]
        contrast = mean([curve["contrast"] for curve in curves])
        found |= described_curve(np.array(curves[0]["half_period_um"]), contrast)
    return found


def _light(field: JoinedField, tile: int) -> float:
    stack = field.tiles[tile]
    return sum(float(np.linalg.norm(read_plane(stack, k))) ** 2 for k in range(stack.shape[0]))


def _rms(values: Sequence[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return float(np.sqrt(np.mean(np.square(known)))) if known else None


def _history(histories: list[list[float]]) -> list[float]:
    """A tile that stopped early stays at its last misfit."""
    if not histories:
        return []
    longest = max(map(len, histories))
    padded = [np.pad(history, (0, longest - len(history)), "edge") for history in histories]
    return list(np.sqrt(np.mean(np.square(padded), axis=0)).tolist())


def _warnings(fits: dict[int, Fit], field: JoinedField) -> list[str]:
    # Tiles word one trouble with different figures; it is told once, in the first one's words.
    kinds: dict[str, tuple[str, list[int]]] = {}
    for tile, fit in fits.items():
        for warning in fit.warnings:
            kind = "".join(filter(str.isalpha, warning))
            kinds.setdefault(kind, (warning, []))[1].append(tile)
    warnings = [
        warning if len(tiles) == len(fits) else _where(tiles, field) + warning
        for warning, tiles in kinds.values()
    ]
    if field.mismatch > MISMATCH_LIMIT and len(fits) > 1:
        warnings.append(
            f"Neighbouring tiles differ by {field.mismatch:.0%} where they overlap, so the frames "
            "do not settle the field. Record more masks, or check the calibration."
        )
    return warnings


def _where(tiles: list[int], field: JoinedField) -> str:
    layout = field.layout
    row, column = layout.places()[tiles[0]]
    y, x = layout.rows.core(row), layout.columns.core(column)
    place = f"x {x.start}-{x.stop - 1}, y {y.start}-{y.stop - 1}"
    return f"In {len(tiles)} of {layout.count} tiles (the first at {place}): "
