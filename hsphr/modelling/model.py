"""What `hsphr.forward_model` returns."""

from functools import cached_property, partial
from typing import Any

import numpy as np

from hsphr.errors import HsphrError, user_errors
from hsphr.files.magnification import rescaled_gap
from hsphr.files.writers.capture_contents import mended_frames
from hsphr.modelling.field_operator import FieldOperator
from hsphr.modelling.given import finite_field, is_tensor, numbers
from hsphr.modelling.placement import Placement
from reconstruct.numerics.stacks import Array, read_all


class Model:
    """A bench as a function from the object's field to the frames. See `hsphr.forward_model`.

        frames[t] = pixels(sum_k power[k] |propagate_tk(mask[t, k] beam[k] field[k])|^2)

    for mask t and band k. The field is the complex transmittance, amplitude x exp(j phase), which
    has no unit: 1 is the empty bench, and more optical path is more phase.

    Attributes:
        shape: The field's (K, H', W'). It is larger than the frames, since light from beside the
            sensor reaches it too, unless the source is periodic.
        sensor: The slices (rows, columns) over the sensor: `field[..., *model.sensor]`.
        wavelengths_nm: (K,), of the field's bands.
        pixel_pitch_um: Of the field's samples, at the object: the camera's over the magnification.
        gap_mm: How far before the SLM the field lies, at the object.
        frames: (T, H, W), as measured.
        valid: (T, H, W), false where a pixel is saturated or bad.
    """

    def __init__(self, operator: FieldOperator, magnification: float = 1.0) -> None:
        self._operator, self._problem = operator, operator.problem
        self.shape = operator.shape
        self.sensor = operator.grid.sensor.slices
        self.wavelengths_nm = operator.problem.wavelengths_nm.copy()
        self.pixel_pitch_um = operator.grid.pitch_um / magnification
        self.gap_mm = rescaled_gap(operator.gap_mm, 1.0, magnification)

    def __repr__(self) -> str:
        frames = tuple(self._problem.frames.shape)
        return f"<hsphr forward model: from a field {self.shape} to frames {frames}>"

    @cached_property
    @user_errors()
    def frames(self) -> Array:
        """(T, H, W) float32, in the source's units: for a capture, the camera's counts, less the
        dark level and stray light. A bad pixel has the mean of its neighbours."""
        return np.asarray(mended_frames(self._problem))

    @cached_property
    @user_errors()
    def valid(self) -> Array:
        """(T, H, W) bool: false where a pixel is saturated or bad. Leave those out of a loss."""
        valid = self._problem.valid
        return np.ones(self._problem.frames.shape, bool) if valid is None else read_all(valid)

    @user_errors()
    def predict(self, field: Any, frames: Any = None) -> Any:
        """The frames that this field would give, without noise, in the units of `model.frames`.

        Args:
            field: Complex or real, of `model.shape`. One image serves for every wavelength, and a
                number for every pixel. Images of the sensor's size, such as a result's, continue
                outwards by their edge values. Any axes before the band's are a batch.
            frames: The indices of the frames that are wanted. By default, all.

        Returns:
            (T, H, W), after the batch's axes. A PyTorch tensor gives a tensor on the same device,
            through which autograd finds first derivatives. The arithmetic is in single precision.
        """
        indices = self._indices(frames)
        if not is_tensor(field):
            return self._predict(field, indices)
        from hsphr.modelling.autograd import differentiable

        steps = (partial(step, indices=indices) for step in (self._predict, self._backpropagate))
        return differentiable(field, *steps)

    @user_errors()
    def gradient(self, field: Any, frames: Any = None) -> tuple[Any, Any]:
        """The least-squares loss, and its gradient by the field, for about twice `predict`'s time.

            loss = 1/2 sum over valid pixels of (predict(field) - measured)^2
            gradient = d loss / d Re(field) + j d loss / d Im(field)

        So `field - step * gradient` lowers the loss. PyTorch has the same convention.

        Args:
            field: As for `predict`. The loss of a batch is the sum of its fields' losses.
            frames: The indices of the frames to use; or (T, H, W) images to stand for
                `model.frames`, whose NaN are left out. By default, all of `model.frames`.

        Returns:
            The loss, a float in the frames' unit squared, and the gradient, of the field's shape.
            The gradient is complex even for a real field; take its real part to stay real. For a
            tensor it is a tensor, outside autograd's graph.
        """
        values = finite_field(field)
        placement, (indices, measured) = self._placement(values), self._measured(frames)
        valid, losses, gradients = self.valid, dict[int, float](), []

        def slope(index: int, predicted: Array) -> Array:
            seen = valid[index] & np.isfinite(measured[index])
            residual = np.where(seen, predicted - measured[index], 0)
            losses[index] = losses.get(index, 0.0) + 0.5 * float(
                np.sum(residual.astype(float) ** 2)
            )
            return residual

        for one in placement.on_grid(values):
            gradients.append(self._operator.gradient(one, indices, slope))
        loss, gradient = sum(losses[index] for index in indices), placement.gathered(gradients)
        if not is_tensor(field):
            return loss, gradient.astype(np.result_type(values, np.complex64), copy=False)
        from hsphr.modelling.autograd import tensor_like

        return loss, tensor_like(gradient, field)

    def _predict(self, field: Any, indices: list[int]) -> Array:
        values = finite_field(field)
        placement = self._placement(values)
        frames = np.array(
            [self._operator.predict(each, indices) for each in placement.on_grid(values)]
        )
        return frames.reshape(*placement.batch, *frames.shape[1:])

    def _backpropagate(self, field: Array, slopes: Array, indices: list[int]) -> Array:
        """The gradient by the field, of a loss whose derivatives by `_predict` are `slopes`."""
        placement, gradients = self._placement(field), []
        by_field = slopes.reshape(-1, *slopes.shape[-3:])
        for one, own in zip(placement.on_grid(field), by_field, strict=True):
            slope = partial(_stated_slope, dict(zip(indices, own, strict=True)))
            gradients.append(self._operator.gradient(one, indices, slope))
        gradient = placement.gathered(gradients)
        return gradient if np.iscomplexobj(field) else gradient.real.copy()

    def _placement(self, field: Array) -> Placement:
        return Placement(field.shape, self.shape, self._operator.grid.sensor)

    def _measured(self, frames: Any) -> tuple[list[int], Array]:
        if frames is None or isinstance(frames, slice) or numbers(frames, "frames").ndim < 2:
            return self._indices(frames), self.frames
        images, shape = numbers(frames, "frames"), tuple(self._problem.frames.shape)
        if images.shape != shape or np.iscomplexobj(images):
            raise HsphrError(
                f"frames is {images.dtype} of shape {images.shape}. Give real intensities of "
                f"shape {shape}, or the indices of the frames to use."
            )
        return self._indices(None), images

    def _indices(self, frames: Any) -> list[int]:
        every = np.arange(self._problem.frame_count)
        if frames is None:
            return list(every.tolist())
        try:
            chosen = every[frames if isinstance(frames, slice) else numbers(frames, "frames")]
        except IndexError:
            chosen = every[:0]
        if chosen.ndim > 1 or not 0 < chosen.size == len(np.unique(chosen)):
            raise HsphrError(
                f"frames must list one or more of the indices 0 to {every[-1]}, each once. Leave "
                "it out for all of them."
            )
        return list(chosen.ravel().tolist())


def _stated_slope(slopes: dict[int, Array], index: int, _predicted: Array) -> Array:
    return slopes[index]
