"""What is known of a bench's calibration before a capture begins, and goes into the capture."""

from typing import TYPE_CHECKING

from hsphr.errors import HsphrError
from hsphr.files.capture_warnings import FAILED_TEST, NOT_CALIBRATED
from instrument.safety import tell

if TYPE_CHECKING:
    from calibration.stored import Calibration
    from hsphr.bench.opening import OpenBench
    from instrument.acquisition.specification import CaptureSpec
    from instrument.bench import Bench
    from instrument.devices import Devices


def missing_calibration(bench: "Bench") -> tuple[str, ...]:
    """For a bench file whose calibration was not found."""
    if bench.calibration is None or bench.simulation.get("ideal"):
        return ()
    return (
        f"{NOT_CALIBRATED}: {bench.calibration.name} does not exist, so the bench file's "
        "typed-in values serve, and the picture may be wrong. `hsphr calibrate` measures them; "
        "give its file to `hsphr reconstruct` as --calibration.",
    )


def matching_calibration(spec: "CaptureSpec", devices: "Devices") -> "Calibration | None":
    """The capture's calibration, which is refused if it is of other devices."""
    if not spec.calibration:
        return None
    from calibration.stored import unpack

    calibration = unpack(spec.calibration, dict(spec.calibration_arrays))
    bench = spec.bench
    if mismatch := calibration.mismatch(devices.camera.state(), devices.slm.state(), bench.optics):
        raise HsphrError(f"{bench.calibration} cannot be used. {mismatch}")
    return calibration


def tested_calibration(calibration: "Calibration", opened: "OpenBench") -> tuple[str, ...]:
    """Warnings, never a refusal: the object may not wait, and can be solved with a later one."""
    from calibration.validity import check_validity

    verdict = check_validity(
        calibration, opened.devices, settle_ms=opened.bench.slm.settle_ms, sample_in=True
    )
    if verdict.valid:
        tell(f"The calibration was tested. {verdict.message}")
    elif not verdict.conclusive:
        tell(f"The calibration could not be confirmed, and the run goes on. {verdict.message}")
    else:
        return (
            f"{FAILED_TEST} before this measurement, so the picture may be wrong. "
            f"{verdict.message} Then give its file to `hsphr reconstruct` as --calibration.",
        )
    return ()
