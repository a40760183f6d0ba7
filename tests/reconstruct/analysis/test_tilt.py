import numpy as np
import pytest

from reconstruct.analysis.background.plane import find_clear_background
from reconstruct.analysis.background.tilt import Flattened, planes_of, tilt_error
from reconstruct.analysis.lattice import find_lattice
from reconstruct.analysis.overview import overview_of
from tests.reconstruct.analysis.scenes import CLEAR, ONE, SCENES, THREE, error, scene, tilted


def flattened(field, nm):
    overview = overview_of(field, nm)
    return Flattened(field, planes_of(field, nm, overview, find_clear_background(overview)))


@pytest.mark.parametrize(("nm", "tilt_mrad"), [(ONE, (-4.0, 2.5)), (THREE, (0.1, -0.3))])
@pytest.mark.parametrize("name", CLEAR)
def test_a_tilt_is_taken_off_however_often_it_wraps(name, nm, tilt_mrad):
    field, truth = scene(name, nm, (128, 160), tilt_mrad=tilt_mrad)
    level = scene(name, nm, (128, 160))[0]
    assert error(flattened(field, nm)[:, :, :], level, rim_px=0) < 0.015
    overview = overview_of(field, nm)
    expected = tilt_error(find_clear_background(overview).planes, overview.power)
    assert expected == pytest.approx(error(field, truth, rim_px=0), rel=0.05)


def test_each_of_many_bands_loses_its_own_tilt_and_its_background_phase():
    nm = np.linspace(650, 450, 9)
    level = scene("section", nm)[0]
    bands = [tilted(level[[k]], nm[[k]], (0.5, 0.08 * k)) * np.exp(1j * k) for k in range(9)]
    flat = flattened(np.concatenate(bands), nm)
    assert abs(flat[:, :, :] - level).max() < 0.02
    assert np.allclose(flat[2:5, 30:50, 7:90], flat[:, :, :][2:5, 30:50, 7:90])


@pytest.mark.parametrize("noise", [0.0, 0.03, 0.08])
@pytest.mark.parametrize("name", [name for name in SCENES if name not in CLEAR])
def test_an_object_that_fills_the_field_has_no_clear_background(name, noise):
    field, _ = scene(name, noise=noise)
    assert find_clear_background(overview_of(field, THREE)) is None


def printed(field, period_px, turn_deg, depths=(0.1, 0.1)):
    y, x = np.indices(field.shape[1:])
    turned = (x + 1j * y) * np.exp(1j * np.radians(turn_deg)) * 2 * np.pi / period_px
    return field * (1 + depths[0] * np.cos(turned.real) + depths[1] * np.cos(turned.imag))


def lattice_of(field, period_px):
    return find_lattice(field, overview_of(field, THREE), period_px)


@pytest.mark.parametrize(("period_px", "turn_deg"), [(2.32, -0.8), (3.6, 30), (1.45, 2), (5.8, 90)])
@pytest.mark.parametrize("name", ["section", "tissue"])
def test_a_printed_grid_is_measured(name, period_px, turn_deg):
    field, _ = scene(name, tilt_mrad=(1, 0))
    lattice = lattice_of(printed(field, period_px, turn_deg), 1.03 * period_px)
    assert lattice.error == pytest.approx(0.1, rel=0.15)
    assert lattice_of(field, period_px) is None


def test_gratings_and_meshes_of_other_periods_are_objects():
    field, _ = scene("empty")
    assert lattice_of(printed(field, 2.32, 0, depths=(0.3, 0)), 2.32) is None
    assert lattice_of(printed(field, 3.5, 0), 2.32) is None
