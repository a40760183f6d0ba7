"""How well a model predicts frames."""

from dataclasses import dataclass

import numpy as np

from calibration.fitting.forward import Scene, predict
from calibration.fitting.solver import gain_of
from calibration.model import Model


@dataclass(frozen=True)
class Noise:
    """Of the views' counts: variance = read + gain x counts."""

    read_variance: float
    gain: float


@dataclass(frozen=True)
class Agreement:
    correlation: float  # of the worst view
    unexplained: float  # over all views, as a share of the variance that the SLM causes
    worst_unexplained: float
    noise_share: float  # noise, against that variance
    counts: float  # what a prediction of 1 stands for


def agreement(model: Model, scene: Scene, noise: Noise) -> Agreement:
    correlations, sums, gains = [], [], []
    for view, (image,) in zip(scene.views, predict(model, scene), strict=True):
        gains.append(gain_of(view, image))
        counts, predicted = view.counts[view.valid], gains[-1] * image[view.valid]
        # The beam's own shape is no merit of the model, so it is taken out of both.
        lit = scene.beam.at(*view.window.axes())[view.valid] ** 2
        lit *= counts.sum() / lit.sum()
        seen, modelled = (counts - lit).astype(float), (predicted - lit).astype(float)
        correlations.append(
            seen @ modelled / max(np.sqrt(seen @ seen * (modelled @ modelled)), 1e-12)
        )
        noisy = noise.read_variance * counts.size + noise.gain * float(counts.sum())
        sums.append([np.sum((seen - modelled) ** 2) - noisy, seen @ seen - noisy, noisy])
    left, caused, noisy = np.maximum(np.transpose(sums), [[0], [1e-12], [0]])
    return Agreement(
        correlation=float(min(correlations)),
        unexplained=min(float(left.sum() / caused.sum()), 1.0),
        worst_unexplained=min(float((left / caused).max()), 1.0),
        noise_share=float(noisy.sum() / caused.sum()),
        counts=float(np.mean(gains)),
    )
