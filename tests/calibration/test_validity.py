import pytest

from calibration.validity import check_validity
from tests.calibration.benches import bench_file, empty_bench


def verdict(calibration, object_in=False, **hidden):
    bench = empty_bench(**hidden)
    bench.object_in = object_in
    return check_validity(calibration, bench.devices, settle_ms=100)


@pytest.mark.parametrize(
    ("hidden", "words"),
    [
        ({"shift_x_px": 11.8}, "shift 0.4"),
        ({"distance_factor": 1.08 * 1.011}, r"distance +1."),
        ({"depth_factor": 1.1 * 0.935}, "phase depth -6."),
        ({"flip_y": True}, "has been moved"),
        ({"counts_per_ms": 1e5}, "saturated"),
    ],
)
def test_a_change_is_found_and_measured(calibration, hidden, words):
    found = verdict(calibration, **hidden)
    assert not found.valid
    assert words in found.message


def test_with_an_object_in_the_beam_it_is_tried_roughly(calibration):
    assert "holds roughly" in verdict(calibration, object_in=True).message
    assert not verdict(calibration, object_in=True, shift_x_px=14).valid


@pytest.mark.slow
def test_check_says_whether_it_holds(cli, saved):
    done = cli("check", bench_file(saved.parent))
    assert (done.code, "It holds:" in done.out) == (0, True)
    done = cli("check", bench_file(saved.parent, simulation={"shift_y_px": -5.7}))
    assert (done.code, "It no longer holds" in done.out) == (1, True)


@pytest.mark.slow
def test_dust_and_mirror_gaps_are_not_taken_for_an_object(everyday):
    assert verdict(everyday, everyday=True).message.startswith("It holds:")


def test_smooth_cells_before_a_measurement_do_not_fail_the_calibration(calibration):
    bench = empty_bench(objective_magnification=20, cell_diameter_um=15)
    bench.object_in = True
    found = check_validity(calibration, bench.devices, settle_ms=100, sample_in=True)
    assert found.valid or not found.conclusive
    assert "object is in the beam" in found.message
