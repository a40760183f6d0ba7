"""How well a model predicts frames."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from calibration.evidence import MOST_SAMPLES, SampleFrames, middle_of
from calibration.fitting.prediction import Scene, View
from calibration.model import Model
from reconstruct.numerics.stacks import Array
from reconstruct.physics.noise import Noise

# Counts are raised by this share of their mean before the root, so dark pixels do not rule.
PEDESTAL = 0.15


@dataclass(frozen=True)
class Agreement:
    correlation: float  # of the worst view
    unexplained: float  # over all views, as a share of the variance that the SLM causes
    worst_unexplained: float
    noise_share: float  # noise, against that variance
    counts: float  # what a prediction of 1 stands for


def agreement(model: Model, scene: Scene, noise: Noise) -> Agreement:
    correlations, sums, gains = [], [], []
    for view, (image,) in zip(scene.views, scene.predict(model), strict=True):
        gains.append(view.counts_for(image))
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
    left, caused, noisy = np.maximum(np.transpose(sums), [[0.0], [1e-12], [0.0]])
    return Agreement(
        correlation=float(min(correlations)),
        unexplained=min(float(left.sum() / caused.sum()), 1.0),
        worst_unexplained=min(float((left / caused).max()), 1.0),
        noise_share=float(noisy.sum() / caused.sum()),
        counts=float(np.mean(gains)),
    )


def sample_frames(model: Model, scene: Scene, noise: Noise) -> SampleFrames:
    """The middle of each view beside its prediction, with the view's mean as 1."""
    frames, names, rms = [], [], []
    for view, (image,) in zip(scene.views[:MOST_SAMPLES], scene.predict(model), strict=False):
        level, kept = _level(view), middle_of(view.window)
        pair = np.where(view.valid, [view.counts, view.counts_for(image) * image], np.nan) / level
        rows, columns = kept.moved(-view.window.top, -view.window.left).slices
        frames.append(pair[:, rows, columns])
        names.append(f"Pattern {len(frames)}, from pixel ({kept.left}, {kept.top})")
        rms.append(np.sqrt(noise.read_variance + noise.gain * level) / level)
    return SampleFrames(np.array(frames, np.float32), tuple(names), np.array(rms))


@dataclass(frozen=True)
class RootMisfit:
    """Compares the roots of the counts, which evens out shot noise."""

    scene: Scene
    blur_px: float = 0.0  # widens the range of starts that converge
    step_px = 1

    def __call__(self, model: Model, nudged: Sequence[Model]) -> list[Array]:
        predicted = self.scene.predict(model, nudged)
        return [self._rows(*pair) for pair in zip(self.scene.views, predicted, strict=True)]

    @property
    def margin_px(self) -> int:
        return self.scene.margin_px

    def cost(self, model: Model) -> float:
        return sum(float(rows[0].astype(float) @ rows[0]) for rows in self(model, ()))

    def brief(self) -> "RootMisfit":
        views = self.scene.views
        return RootMisfit(replace(self.scene, views=[views[len(views) // 2]]))

    def images(self, model: Model) -> tuple[Array, Array]:
        view = self.scene.views[0]
        measured = _root(view.counts / _level(view))
        measured = (measured - measured[view.valid].mean()) * view.valid
        return measured, measured - self(model, ())[0][0].reshape(measured.shape)

    def _rows(self, view: View, images: Array) -> Array:
        level = _level(view)
        images *= view.counts_for(images[0]) / level
        totals = images[:, view.valid].sum(axis=1)
        images[1:] -= (totals[1:] / totals[0])[:, None, None] * images[0]
        root = _root(np.maximum(images[0], 0))
        images[0] = _root(view.counts / level) - root
        images[1:] /= 2 * root
        images *= view.valid
        if self.blur_px:
            images = ndimage.gaussian_filter(images, self.blur_px, axes=(1, 2), truncate=2.5)
        return images.reshape(len(images), -1)


def _level(view: View) -> float:
    return max(float(view.counts[view.valid].mean()), 1e-6)


def _root(image: Array) -> Array:
    return np.sqrt(np.maximum(image + PEDESTAL, 0))
