"""Which departures the frames show clearly, and how large they are. The rest are exactly zero."""

from dataclasses import dataclass, replace

import numpy as np

from reconstruct.numerics.stacks import Array
from reconstruct.refining.departures import BLUR, DEPTH, GLOW, POWER, ROW_POWER, SHIFT
from reconstruct.refining.frame_equations import FrameEquations

NEGLIGIBLE = 3e-4  # of the frames' rms: under any camera's noise
# An effect must explain three times what chance would, and ten parameters' worth more.
CHANCE_FACTOR, SPARE_PARAMETERS = 3, 10
# The rows' chance is judged from two halves, not from many blocks, and so is less well known.
SPARE_ROW_PARAMETERS = 30
ROW_DAMPING = 0.02  # of the mean row's information: it holds dark rows at zero
# Those that an object cannot mimic, even if all frames share them. A power would be its
# brightness, and a shift its tilt.
SHAREABLE = ("glow", "blur", "depth")
# Of the residuals' variance. These and the rows' cost time in every round once they are kept.
WORTH_ADDING = 0.01


def evident_by_frame(
    equations: FrameEquations, present: Array, share: float, shared_share: float
) -> Array:
    """Each kind is kept if it explains that share of the residuals' variance: by how the frames
    differ, or by what they have in common. Differences are shrunk by their evidence."""
    normal, kinds = equations.normal, _kinds(present.shape[1])
    score = equations.score + np.einsum("tij,tj->ti", normal, present)
    covariance, identity = 0 * normal[0], np.eye(score.shape[1])
    # One odd frame biases a plain mean, so it is taken again once the frames' spread is known.
    for _ in range(2):
        shrink = np.linalg.inv(identity + normal @ covariance)
        pooled = np.einsum("tij,tj->i", shrink, score)
        varying = score - normal @ np.linalg.lstsq((shrink @ normal).sum(0), pooled, rcond=1e-12)[0]
        if not (variances := _prior_variances(equations, varying, kinds, tuple(kinds), share)):
            break
        covariance = np.sum([v * kinds[k] @ kinds[k].T for k, v in variances.items()], axis=0)
    found = np.linalg.solve(identity + normal @ covariance, varying[..., None])[..., 0] @ covariance
    found = (found - found.mean(0)) * bool(variances)

    together = replace(
        equations, normal=normal.sum(0)[None], scatter=equations.scatter.sum(0)[None]
    )
    left = (score - np.einsum("tij,tj->ti", normal, found)).sum(0)
    # Detail that the fit has yet to find passes for a blur, and would then never be found. So
    # frames may share a blur only if they also differ in it.
    common = _prior_variances(together, left[None], kinds, ("glow", "depth"), shared_share)
    if kept := [kinds[name] for name in SHAREABLE if name in common | variances]:
        mean = _inverse(together, np.hstack([*kept, kinds["bands"], kinds["shift"]]))[0] @ left
        found += mean * np.hstack(kept).any(1)
    return np.asarray(found)


def _kinds(count: int) -> dict[str, Array]:
    """As spans of the parameters, from the least usual to the most."""
    every = np.eye(count)
    parts = {"glow": GLOW, "blur": BLUR, "depth": DEPTH, "bands": POWER, "shift": SHIFT}
    kinds = {name: every[:, part] for name, part in parts.items()}
    return kinds | {"source": kinds["bands"].sum(1, keepdims=True)}


def _prior_variances(
    equations: FrameEquations,
    score: Array,
    kinds: dict[str, Array],
    judged: tuple[str, ...],
    share: float,
) -> dict[str, float]:
    """Over the noise's variance, by the method of moments, of each kind that is evident.

    By backward elimination: a kind is judged by what it adds to all that are still standing, so of
    two that could pass for each other the more usual one is kept.
    """
    negligible = max(NEGLIGIBLE**2 * equations.signal.sum(), 1e-300)
    standing, variances = dict(kinds), {}
    for name in judged:
        kind, worth = standing.pop(name), max(share, WORTH_ADDING * (name in SHAREABLE))
        least = max(worth * equations.residual.sum(), negligible)
        others = [span for other, span in standing.items() if (name, other) != ("source", "bands")]
        rivals = np.hstack([*others, 0 * kind])
        both, rest = (_subfit(equations, score, s) for s in (np.hstack([kind, rivals]), rivals))
        count, gain = both.count - rest.count, both.gain - rest.gain
        chance = max(both.chance - rest.chance, 1e-6 * negligible)
        significant = count * gain > chance * (CHANCE_FACTOR * count + SPARE_PARAMETERS)
        if significant and gain - chance > least:
            mimicked = equations.normal @ _inverse(equations, rivals) @ equations.normal
            information = np.einsum("ia,tij,ja->", kind, equations.normal - mimicked, kind)
            variances[name] = (gain - chance) / information / (chance / count)
            standing[name] = kind
    return variances


@dataclass(frozen=True)
class _Subfit:
    """What some of the parameters explain, summed over the frames."""

    gain: float
    chance: float
    count: int


def _subfit(equations: FrameEquations, score: Array, span: Array) -> _Subfit:
    inverse = _inverse(equations, span)
    gain = np.einsum("ti,tij,tj", score, inverse, score)
    chance = np.einsum("tij,tji", inverse, equations.scatter)
    return _Subfit(gain, chance, round(np.einsum("tij,tji", inverse, equations.normal)))


def _inverse(equations: FrameEquations, span: Array) -> Array:
    """Of each normal matrix, within the span of these columns."""
    return span @ np.linalg.pinv(span.T @ equations.normal @ span, 1e-9, hermitian=True) @ span.T


def evident_by_row(rows: Array, present: Array | None, share: float) -> Array | None:
    """From `FrameEquations.rows`: each row's parameters, under a Wiener filter down the frame.

    The left and the right half of a row give two estimates. What they share is real and the rest is
    chance, so one filter serves a readout's white noise and a slow ripple of the SLM alike.
    """
    found = np.zeros((len(rows), rows.shape[2], 3))
    present = found if present is None else present
    least = max(share, WORTH_ADDING) * rows[..., 3, 3].sum(dtype=float)
    information = np.diagonal(rows.mean((0, 2), float).sum(0))[:3]
    if not len(kept := np.flatnonzero(information)):
        return None
    # The second time, those that are left need not be told from those that are not there.
    for _ in range(2):
        profiles, power = _filtered(*_row_estimates(rows, present, kept))
        evident = power * information[kept] > least
        kept = kept[evident]
        if not len(kept):
            return None
        if evident.all():
            break
    found = np.zeros(found.shape)
    found[..., kept] = profiles[..., evident]
    return found


def row_gain(rows: Array, step: Array) -> float:
    """The share of the residuals' variance that a step of the rows' parameters takes away."""
    gain = np.einsum("tyi,tyij,tyj", step, rows.sum(1)[..., :3, :3], step)
    return float(gain / (rows[..., 3, 3].sum(dtype=float) + 1e-300))


def _row_estimates(rows: Array, present: Array, kept: Array) -> tuple[Array, Array]:
    """From whole rows (T, H, kept), and half the difference of those from their two halves."""
    normal = rows[..., kept, :3].astype(float)
    score = rows[..., kept, 3] + np.einsum("thyij,tyj->thyi", normal, present)
    normal = normal[..., kept]
    damping = ROW_DAMPING * np.diagonal(normal.mean((0, 1, 2)))
    normal += np.diag(damping)
    halves = np.linalg.solve(normal, score[..., None])[..., 0]
    whole = np.linalg.solve(normal.sum(1), score.sum(1)[..., None])[..., 0]
    errors = (halves[:, 0] - halves[:, 1]) / 2
    for each in (whole, errors):  # a row that is brighter in all frames is so in the object
        each -= each.mean(0) * (kept == ROW_POWER)
    return whole, errors


def _filtered(estimates: Array, errors: Array) -> tuple[Array, Array]:
    """The estimates with each octave of their cosine series shrunk by its evidence, and the sum of
    the squares of what is real in each kind."""
    height = estimates.shape[1]
    spectrum, chance = (
        np.fft.rfft(np.concatenate([each, each[:, ::-1]], 1), axis=1, norm="ortho")
        for each in (estimates, errors)
    )
    spectrum[:, 0], power = 0, np.zeros(estimates.shape[2])  # the mean is the whole frame's
    for first in 2 ** np.arange(int(np.log2(height)) + 1):
        octave = spectrum[:, first : 2 * first]
        total, noise = (
            np.sum(np.abs(s) ** 2, (0, 1)) for s in (octave, chance[:, first : 2 * first])
        )
        clear = total > noise * (CHANCE_FACTOR + SPARE_ROW_PARAMETERS / octave[..., 0].size)
        octave *= clear * (1 - noise / (total + 1e-300))
        power += clear * (total - noise)
    return np.fft.irfft(spectrum, axis=1, norm="ortho")[:, :height], power
