import os
import signal
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pytest

from instrument.drivers.genicam import pixel_formats
from instrument.drivers.genicam.camera import GenicamCamera
from instrument.errors import DeviceError
from simulators.bench import SimulatedBench
from simulators.faults import Faults
from simulators.gentl import GentlCamera
from tests.instrument.drivers import needs

SHAPE = (12, 31)  # packed rows do not end on a byte


def picture(bits=12):
    return np.random.default_rng(0).integers(2**bits, size=SHAPE, dtype=np.uint16)


class Numbered:
    """A scene whose every pixel is the number of the mask on show."""

    mask = 1

    def __call__(self, exposure_ms):
        return np.full(SHAPE, 2 * self.mask + 1, np.uint16)


@pytest.fixture
def connect(start, require):
    needs.producer(require)

    def stand_in(scene=None, **build):
        scene = scene or (lambda exposure_ms: picture(build.get("bit_depth", 12)))
        return start(GentlCamera(scene, SHAPE, **build))

    return stand_in


@pytest.mark.parametrize("padding", [0, 3])
@pytest.mark.parametrize("name", pixel_formats.FORMATS)
def test_every_format_arrives_exactly(connect, drive, name, padding):
    bits = pixel_formats.FORMATS[name][0]
    cti = connect(bit_depth=bits, padding=padding).cti
    camera = drive(GenicamCamera, cti=cti, pixel_format=name.lower() if padding else name)
    np.testing.assert_array_equal(camera.grab(), picture(bits))
    assert (camera.state().pixel_format, camera.state().bit_depth) == (name, bits)


@pytest.mark.parametrize(
    ("name", "high", "options"),
    [
        ("Mono12", True, {}),
        ("Mono16", True, {}),
        ("Mono16", True, {"bit_depth": 12}),
        ("Mono16", False, {"bit_depth": 12}),
    ],
)
def test_twelve_bits_at_either_end_of_sixteen(connect, drive, name, high, options):
    camera = drive(GenicamCamera, cti=connect(formats=(name,), align_high=high).cti, **options)
    assert camera.state().bit_depth == 12
    np.testing.assert_array_equal(camera.grab(), picture())


@pytest.mark.parametrize("old_names", [False, True])
def test_region_gain_and_features_take_effect_and_are_read_back(connect, drive, old_names):
    stand_in = connect(lambda exposure_ms: picture(8), old_names=old_names)
    roi = {"x": 8, "y": 2, "width": 20, "height": 7}
    camera = drive(GenicamCamera, cti=stand_in.cti, roi=roi, gain_db=20, features={"BlackLevel": 3})
    state = camera.state()
    assert (state.shape, state.origin, state.gain_db) == ((7, 20), (2, 8), 20)
    assert stand_in.firmware["BlackLevel"] == 3
    np.testing.assert_array_equal(camera.grab(), 10 * picture(8)[2:9, 8:28])


def test_exposure_snaps_to_an_old_cameras_steps_even_while_streaming(connect, drive):
    exposures = []
    stand_in = connect(lambda ms: exposures.append(ms) or picture(), old_names=True)
    camera = drive(GenicamCamera, cti=stand_in.cti)
    for asked, offered in [(1.0, 1.015), (np.float32(2.0), 1.995)]:
        assert camera.set_exposure(asked) == offered
        camera.grab()
        assert exposures[-1] == offered


def test_a_write_without_effect_is_noticed(connect, drive):
    camera = drive(GenicamCamera, cti=connect(ignored_features=("ExposureTime",)).cti)
    with pytest.raises(DeviceError, match=r"ExposureTime was set to 5000.0 but reads 1000"):
        camera.set_exposure(5)


@pytest.mark.parametrize(
    ("build", "options", "message"),
    [
        ({"formats": ("BayerRG8",)}, {}, "BayerRG8 is a colour format"),
        ({"formats": ("Mono12g24IDS",)}, {}, "Mono12g24IDS is not supported"),
        ({}, {"pixel_format": "Mono10"}, "refuses PixelFormat = Mono10 .* offers Mono8"),
        ({}, {"roi": {"x": 3, "width": 8, "height": 8}}, "x = 3.*steps of 4. The nearest is 4"),
        ({}, {"roi": {"width": 99, "height": 8}}, "width = 99.*The nearest is 31"),
        ({}, {"roi": {"x": 28, "width": 8, "height": 8}}, "x = 28.*The nearest is 20"),
        ({}, {"gain_db": 99}, "from 0 to 24 dB"),
        ({}, {"bit_depth": 10}, "Mono12 has 12 bits"),
        ({}, {"features": {"Nonsense": 1}}, "no feature Nonsense"),
        ({}, {"features": {"BlackLevel": "high"}}, "refuses BlackLevel = high"),
        ({}, {"features": {"GainAuto": 2.5}}, "refuses GainAuto"),
        ({}, {"features": {"AcquisitionStart": 1}}, "AcquisitionStart"),
        ({}, {"features": {"Width": 8}}, "`roi`"),
        ({}, {"serial": "other"}, 'one of: "SIM001"'),
        ({"trigger": False}, {"trigger": "software"}, "no software trigger"),
    ],
)
def test_a_refusal_names_its_cause_and_leaves_the_camera_free(
    connect, drive, build, options, message
):
    cti = connect(**build).cti
    for _ in range(2):
        with pytest.raises(DeviceError, match=message):
            drive(GenicamCamera, cti=cti, **options)


@pytest.mark.parametrize("fault", ["dropped", "incomplete", "short", "late", "ignored"])
def test_a_lost_frame_is_retried_and_counted(connect, drive, fault):
    scene = Numbered()
    stand_in = connect(scene, late_s=0.08)
    camera = drive(GenicamCamera, cti=stand_in.cti, timeout_s=0.05, retries=9)
    stand_in.faults.queue(None, fault)
    for scene.mask in (1, 2, 3):
        assert (camera.grab() == 2 * scene.mask + 1).all()
    # A stall of the machine can bring a late frame within the deadline.
    assert camera.state().retried_frames >= (fault != "late")


def test_a_camera_that_is_slow_to_arm_is_given_time(connect, drive):
    camera = drive(GenicamCamera, cti=connect(arming_s=0.05).cti, timeout_s=0.1)
    np.testing.assert_array_equal(camera.grab(), picture())


@pytest.mark.parametrize("restart", [False, True])
def test_an_old_frame_sent_again_is_known_even_if_it_comes_in_time(connect, drive, restart):
    scene = Numbered()
    stand_in = connect(scene)
    camera = drive(GenicamCamera, cti=stand_in.cti)
    camera.set_exposure(0.01)
    camera.grab()
    stand_in.faults.rates = {"stale": 1}
    for scene.mask in range(2, 12):
        if restart:
            camera.set_exposure(0.01)
        assert (camera.grab() == 2 * scene.mask + 1).all()


@pytest.mark.parametrize("trigger", [True, False])
@pytest.mark.slow
def test_no_mixture_of_faults_pairs_a_frame_with_the_wrong_mask(connect, drive, trigger):
    scene = Numbered()
    faults = Faults(1, dict.fromkeys(GentlCamera.FAULTS[:-1], 0.05))
    cti = connect(scene, faults=faults, trigger=trigger, late_s=0.03).cti
    camera = drive(GenicamCamera, cti=cti, timeout_s=0.02, retries=30)
    for scene.mask in range(60):
        assert (camera.grab() == 2 * scene.mask + 1).all()
    assert len(set(faults.injected)) >= 4


@pytest.mark.parametrize("trigger", [True, False])
@pytest.mark.parametrize("fault", ["dropped", "incomplete"])
def test_a_camera_that_never_delivers_ends_in_an_error(connect, drive, fault, trigger):
    cti = connect(faults=Faults(0, {fault: 1}), trigger=trigger).cti
    with pytest.raises(DeviceError, match="no complete frame in 2 attempts"):
        drive(GenicamCamera, cti=cti, timeout_s=0.02, retries=1).grab()


def test_an_unplugged_camera_is_an_error_and_opens_again_once_back(connect, drive):
    stand_in = connect()
    camera = drive(GenicamCamera, cti=stand_in.cti)
    stand_in.faults.queue("unplug")
    for call in (camera.grab, camera.state, lambda: camera.set_exposure(3)):
        with pytest.raises(DeviceError, match="cable"):
            call()
    camera.close()
    with pytest.raises(DeviceError, match="No camera was found"):
        drive(GenicamCamera, cti=stand_in.cti)
    stand_in.replug()
    np.testing.assert_array_equal(drive(GenicamCamera, cti=stand_in.cti).grab(), picture())


def test_ctrl_c_interrupts_an_exposure_and_its_frame_is_not_the_next(connect, drive, request):
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, previous))
    exposures = []

    def scene(exposure_ms):
        exposures.append(exposure_ms)
        if len(exposures) == 1:
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        return np.full(SHAPE, 2 * len(exposures) + 1, np.uint16)

    camera = drive(GenicamCamera, cti=connect(scene).cti, timeout_s=0.2)
    camera.set_exposure(50)
    with pytest.raises(KeyboardInterrupt):
        camera.grab()
    assert (camera.grab() >= 5).all()


def test_the_camera_is_left_free_running(connect, drive):
    stand_in = connect()
    camera = drive(GenicamCamera, cti=stand_in.cti)
    camera.grab()
    assert stand_in.firmware["TriggerMode"] == "On"
    camera.close()
    assert stand_in.firmware["TriggerMode"] == "Off"


def test_the_search_path_may_hold_missing_folders_and_broken_producers(
    connect, drive, monkeypatch, tmp_path
):
    (tmp_path / "broken.CTI").write_text("not a library")
    places = ["", str(tmp_path / "gone"), str(tmp_path), str(Path(connect().cti).parent)]
    monkeypatch.setenv("GENICAM_GENTL64_PATH", os.pathsep.join(places))
    assert drive(GenicamCamera).state().serial == "SIM001"


def test_another_process_is_refused_a_camera_in_use_and_served_a_free_one(connect, drive):
    cti = connect().cti
    program = (
        "from instrument.drivers.genicam.camera import GenicamCamera as C\n"
        "from instrument.errors import DeviceError\n"
        "for _ in range(2):\n"
        f"    try: print(C(C.Options(cti={cti!r})).grab().sum())\n"
        "    except DeviceError as error: print(error, flush=True); input()"
    )
    camera = drive(GenicamCamera, cti=cti)
    pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
    with subprocess.Popen([sys.executable, "-c", program], text=True, **pipes) as other:
        assert "Close any other program" in other.stdout.readline()
        camera.close()
        assert other.communicate("\n") == (f"{picture().sum()}\n", "")
    assert other.returncode == 0  # though it never closed its camera


def test_the_producer_serves_the_simulated_bench(start, drive, require):
    needs.producer(require)
    options = SimulatedBench.Options(ideal=True, camera_shape=(16, 24))
    served, twin = SimulatedBench(options=options), SimulatedBench(options=options)
    camera = drive(GenicamCamera, cti=start(GentlCamera.serving(served.camera)).cti)
    for bench, device in ((served, camera), (twin, twin.camera)):
        bench.light.switch(True)
        device.set_exposure(4)
    np.testing.assert_array_equal(camera.grab(), twin.camera.grab())


def test_viky_cameras_are_chosen_by_serial_and_share_their_producer(drive):
    cti = needs.viky()
    with pytest.raises(DeviceError, match=r'several cameras.*"0".*"1".*"2"'):
        drive(GenicamCamera, cti=cti)
    with pytest.raises(DeviceError, match="RGBa8 is a colour format"):
        drive(GenicamCamera, cti=cti, serial="0", pixel_format="RGBa8")
    cameras = [drive(GenicamCamera, cti=cti, serial=serial) for serial in ("0", 2)]
    with pytest.raises(DeviceError, match="Close any other program"):
        drive(GenicamCamera, cti=cti, serial="2")
    cameras[0].close()
    assert cameras[1].state().serial == "2"
    assert set(np.unique(cameras[1].grab())) == {0, 255}
