"""The portable back end: any chain, in plain array operations. It defines what is right.

The code follows the array API standard, so NumPy and PyTorch both run it. Frames, masks and the
light stay on the device for a whole pass.
"""

from collections.abc import Sequence

from reconstruct.numerics.array_store import DeviceArray
from reconstruct.numerics.box import Box
from reconstruct.numerics.stacks import Array
from reconstruct.physics.forward_model import ForwardModel, Respond, Visit
from reconstruct.physics.pupil import Folded
from reconstruct.physics.stage import Stage


class PortableModel(ForwardModel):
    backend = "portable"

    def read_out(self, intensity: Array) -> Array:
        return self.store.get(_forward(self.chain.at_sensor, self.store.put(intensity), 0))

    def band_frames(self, light: Array, box: Box, frame: int, stride: int) -> Array:
        xp, sensor = self.store.xp, self.chain.at_sensor
        waves = _forward(self._optics(), self._mixed(self._on_grid(light, box), self.mixing), frame)
        power = xp.real(waves) ** 2 + xp.imag(waves) ** 2
        frames = [_forward(sensor, power[k, ...], frame) for k in range(power.shape[0])]
        return self.store.get(xp.stack(frames)[:, ::stride, ::stride])

    def _sweep(
        self,
        light: Array,
        box: Box,
        frames: Sequence[int],
        respond: Respond,
        come_back: bool,
        step: Array | None = None,
    ) -> Array:
        xp, optics, sensor = self.store.xp, self._optics(), self.chain.at_sensor
        start = self._mixed(self._on_grid(light, box), self.mixing)
        total = xp.zeros_like(start)
        length = None if step is None else self._on_grid(step[None], box)
        for frame in frames:
            waves = _forward(optics, start if length is None else start - length * total, frame)
            intensity = xp.sum(xp.real(waves) ** 2 + xp.imag(waves) ** 2, axis=0)
            slope = respond(frame, _forward(sensor, intensity, frame))
            if come_back:
                # d |u|^2 = 2 Re(conj(u) du)
                total += _adjoint(optics, 2 * _adjoint(sensor, slope, frame) * waves, frame)
        if not come_back:
            return light
        total = self._mixed(total, None if self.mixing is None else self.mixing.T)
        return self.store.get(total[:, *box.slices]).copy()

    def _sweep_waves(
        self, light: Array, frames: Sequence[int], visit: Visit, come_back: bool
    ) -> Array:
        optics, start = self._optics(), self._on_grid(light, self._box(light, None))
        total = self.store.xp.zeros_like(start)
        for frame in frames:
            waves = self.store.get(_forward(optics, start, frame)).copy()
            visit(frame, waves)
            if come_back:
                total += _adjoint(optics, self.store.put(waves), frame)
        return self.store.get(total).copy()

    def _optics(self) -> list[Stage]:
        return [*self.chain.at_slm, Folded(self.chain.in_pupil)]

    def _mixed(self, planes: DeviceArray, matrix: Array | None) -> DeviceArray:
        if matrix is None:
            return planes
        return self.store.xp.tensordot(self.store.put(matrix.astype("c8")), planes, axes=1)

    def _on_grid(self, light: Array, box: Box) -> DeviceArray:
        return self.store.zero_padded(self.store.put(light.astype("c8")), box, self.grid.shape)


def _forward(stages: Sequence[Stage], values: DeviceArray, frame: int) -> DeviceArray:
    for stage in stages:
        values = stage.forward(values, frame)
    return values


def _adjoint(stages: Sequence[Stage], values: DeviceArray, frame: int) -> DeviceArray:
    for stage in reversed(stages):
        values = stage.adjoint(values, frame)
    return values
