"""The light that leaves an SLM with no mask: the beam, dust, the object and the panel's bow."""

from functools import cached_property

import numpy as np

from simulators.virtual.fine_grid import Field, FineGrid, phasor
from simulators.virtual.objects import Plane, Planes, ThinObject
from simulators.virtual.truth import Truth, colour


class Illumination:
    def __init__(self, truth: Truth, grid: FineGrid, thing: ThinObject | None) -> None:
        self._truth, self._grid, self._object = truth, grid, thing

    def prepare(self, object_in: bool) -> None:
        """Make what all wavelengths share, before several threads would each do so."""
        _ = self._beam_amplitude, object_in and self._object and self._object_maps

    def field(self, nm: float, object_in: bool) -> Field:
        options = self._truth.options
        field = self._beam(nm)
        if options.dust_specks:
            field *= self._grid.propagate(self._dust, nm, options.dust_distance_mm)
        if object_in and self._object:
            field = self._through(self._object, field, nm)
        if options.bow_nm:
            field *= phasor(self._truth.bow_nm(*self._grid.axes_px()) * (2 * np.pi / nm))
        return field

    def _through(self, thing: ThinObject, beam: Field, nm: float) -> Field:
        amplitude, phase = thing.rule(self._object_maps, nm)
        image, gap_mm = self._imaged(amplitude * phasor(phase), nm), self._truth.options.gap_mm
        if not gap_mm:
            return beam * image
        # The beam is stated at the SLM, so that the empty bench does not depend on the gap.
        at_object = self._grid.propagate(beam, nm, -gap_mm)
        return self._grid.propagate(at_object * image, nm, gap_mm)

    def _imaged(self, transmittance: Field, nm: float) -> Field:
        """An objective passes rays up to its NA, and divides their sines by its magnification."""
        options = self._truth.options
        if not options.objective_na:
            return transmittance
        steepest = options.objective_na / options.objective_magnification
        # Faded into clear glass, since the pupil would ring where the grid's edges meet.
        fade_y, fade_x = self._grid.fades()
        return 1 + self._grid.propagate((transmittance - 1) * fade_y * fade_x, nm, 0.0, steepest)

    def _beam(self, nm: float) -> Field:
        options, (y, x) = self._truth.options, self._grid.axes_px()
        per_px2 = np.pi * self._truth.stated.pixel_pitch_um**2 * 1e-3 / nm
        down, across = (phasor(per_px2 * options.beam_curvature_per_m * a**2) for a in (y, x))
        if options.beam_colour:
            # A fibre's beam widens in proportion to wavelength, and a wedge walks it sideways.
            size, steepness = max(options.camera_shape), 2 * options.beam_colour * (550 / nm) ** 2
            down *= np.exp(-steepness * (y / size) ** 2)
            across *= np.exp(-steepness * (x / size - colour(nm) / 2) ** 2)
        return self._beam_amplitude * down * across

    @cached_property
    def _beam_amplitude(self) -> Plane:
        """An off-centre hump with a ripple across it."""
        y, x = self._grid.axes_px()
        size, uneven = max(self._truth.options.camera_shape), self._truth.options.beam_unevenness
        ripple = 1 + 0.12 * uneven * np.sin(7 * x / size + 1) * np.cos(5 * y / size - 0.4)
        hump_y, hump_x = (
            np.exp(-2 * uneven * (a / size - c) ** 2) for a, c in ((y, 0.1), (x, -0.15))
        )
        fade_y, fade_x = self._grid.fades()
        return ripple * (hump_y * fade_y) * (hump_x * fade_x)

    @cached_property
    def _dust(self) -> Field:
        """Specks that are opaque at the centre, and Gaussian so that they need no finer grid."""
        y, x = self._grid.axes_px()
        clear = np.ones(self._grid.shape, np.float32)
        for row, column, radius in self._truth.specks_px().tolist():
            rows, columns = (
                np.flatnonzero(np.abs(a - at) < 4 * radius) for a, at in ((y, row), (x, column))
            )
            squared = (y[rows] - row) ** 2 + (x[:, columns] - column) ** 2
            clear[np.ix_(rows, columns)] *= 1 - np.exp(-squared / radius**2)
        return clear.astype(np.complex64)

    @cached_property
    def _object_maps(self) -> Planes:
        assert self._object
        return self._object.sample(
            self._grid.shape, 1 / self._grid.oversample, self._grid.centre_px
        )
