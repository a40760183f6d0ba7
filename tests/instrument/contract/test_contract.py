"""What `instrument.devices` promises, held against simulators and drivers alike.

On your own hardware: pytest tests/instrument/contract --bench BENCH.toml -s
"""

import time

import numpy as np
import pytest

from instrument.acquisition.exposure import choose_exposure
from instrument.devices import Passband
from instrument.errors import DeviceError
from instrument.masks import make_mask
from tests.instrument.contract.rigs import WITHOUT_OPTICS


def test_a_frame_is_as_the_camera_describes_it(camera):
    state, frame = camera.state(), camera.grab()
    assert state.model
    assert frame.shape == state.shape
    assert frame.dtype == np.uint16
    assert frame.max() < 2**state.bit_depth


def test_a_frame_is_the_callers_to_keep(camera):
    frame = camera.grab()
    frame[:] = 7
    later = [camera.grab() for _ in range(5)]  # more than a producer has buffers
    assert (frame == 7).all()
    assert not any(np.shares_memory(frame, other) for other in later)


def test_exposure_is_the_nearest_offered_and_is_read_back(camera):
    state = camera.state()
    if state.exposure_ms is None:
        with pytest.raises(DeviceError):
            camera.set_exposure(5.0)
        return
    shortest, longest = state.exposure_range_ms
    for asked in (2.345, np.float32(7.1), shortest / 2):
        found = camera.set_exposure(asked)
        assert found == camera.state().exposure_ms
        assert found == pytest.approx(np.clip(asked, shortest, longest), rel=0.02, abs=0.1)
        assert camera.grab().shape == state.shape
    camera.set_exposure(state.exposure_ms)


def test_the_slm_takes_its_whole_range_and_waits_for_it_to_settle(opened, slm):
    state = slm.state()
    dtype = np.uint8 if state.levels <= 256 else np.uint16
    # Strided and read-only, as a view into a capture is.
    grey = np.broadcast_to(dtype(state.levels - 1), state.shape)
    simulated = opened.bench.slm.driver == "simulated"
    now_ms = (lambda: opened.simulation.clock_ms) if simulated else lambda: time.monotonic() * 1e3
    started = now_ms()
    slm.show(grey, 60)
    assert now_ms() - started >= 44  # Windows' clock ticks every 16 ms


def test_the_slm_refuses_what_it_cannot_show_exactly(slm):
    state = slm.state()
    rows, columns = state.shape
    wrong = [np.zeros((rows, columns - 1), np.uint8), np.zeros((rows + 1, columns), np.uint8)]
    wrong.append(np.full(state.shape, 0.5))
    if state.levels < 2**16:
        wrong.append(np.full(state.shape, state.levels, np.uint16))
    for grey in wrong:
        with pytest.raises(DeviceError):
            slm.show(grey, 0)
    slm.show(np.zeros(state.shape, np.uint8), 0)


def test_switching_sets_the_light_rather_than_toggling_it(light):
    for on in (False, False, True, True, False):
        light.switch(on)
        assert light.state().on in (on, None)


@pytest.mark.parametrize("on", [False, True])
def test_selecting_a_passband_does_not_switch_the_light(light, on):
    light.switch(on)
    for passband in (*light.state().passbands, None):
        light.select(passband)
        state = light.state()
        assert state.selected == passband
        assert state.on in (on, None)


def test_a_passband_that_is_not_offered_is_refused(opened):
    with pytest.raises(DeviceError):
        opened.devices.light.select(Passband(123.0, 4.0))


def test_every_frame_belongs_to_the_mask_shown_before_it(request, opened, light):
    if request.node.callspec.params["opened"] in WITHOUT_OPTICS:
        pytest.skip("this rig's camera does not see its SLM")
    bench, camera, slm = opened.bench, opened.devices.camera, opened.devices.slm
    masks = [make_mask("smooth", n, optics=bench.optics, slm=slm.state()) for n in range(3)]
    choose_exposure(
        opened.devices, masks, settle_ms=bench.slm.settle_ms, exposure_ms=bench.camera.exposure_ms
    )

    def frame_of(index, grabs):
        slm.show(masks[index], bench.slm.settle_ms)
        return [camera.grab() for _ in range(grabs)][-1].astype(float)

    known = [frame_of(index, grabs=5) for index in range(3)]  # by then no frame can be an old one
    for index in (0, 2, 1, 2, 0, 1):
        frame = frame_of(index, grabs=1)
        distances = np.array([np.std(frame - other) for other in known])
        assert distances[index] < 0.5 * np.delete(distances, index).min()
    light.switch(False)
    assert camera.grab().mean() < frame.mean() - 0.1 * frame.std()
