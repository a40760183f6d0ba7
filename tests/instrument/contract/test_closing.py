"""The end of the contract, in a module of its own because it spends the devices."""

import numpy as np
import pytest

from instrument.errors import DeviceError


def test_a_closed_camera_or_slm_refuses_work_and_may_be_closed_again(camera, slm):
    grey = np.zeros(slm.state().shape, np.uint8)
    for device in (camera, slm, camera, slm):
        device.close()
    with pytest.raises(DeviceError):
        camera.grab()
    with pytest.raises(DeviceError):
        slm.show(grey, 0)
