"""`hsphr.Result` and `hsphr.open_result`."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

from hsphr.files.magnification import checked_magnification
from hsphr.files.outputs import PathLike
from hsphr.files.result import ResultRecord, description_of, relief_of, stack_of
from hsphr.files.stored_result import read_result
from reconstruct.numerics.stacks import Array

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from xarray import Dataset


class Result(ResultRecord):
    """An object's complex transmittance at each wavelength, as (band, y, x).

    Get one from `reconstruct` or `open_result`. `field`, `amplitude` and `phase_rad` read all of it
    into memory; `read` takes a part.

    Attributes:
        shape: (bands, rows, columns).
        wavelengths_nm: Of each band.
        pixel_pitch_um: Of the field's samples, at the object.
        magnification: From the object to the sensor.
        origin_px: (row, column) of a region of interest's first pixel on the frames, in the
            field's own pixels.
        upsample: The field's pixels across one of the camera's.
        fit: How the solving went: `misfit` (1: the frames are explained down to their noise),
            `held_out_misfit`, `converged`, `history`, `refined`, and what was `chosen` from the
            data, such as `chosen["expected_error"]`.
        remarks: What cannot be known, or was left alone. They are no sign of a fault.
        corrections: What `flatten` and `refocus` did.
        settings: The options that it was solved with.
        calibration: The summary of the calibration that was used, or None.
        input: The name of the capture or the arrays file.
        sample: The sample's name.
        notes: The capture's notes.
        created: When, in ISO 8601.
        measured: The middle of the first frame, or None.
        predicted: The model's version of `measured`, or None.
        complete: False if writing it was interrupted.
    """

    def optical_path_nm(self) -> Array:
        """The unwrapped optical path of a thin object, at the middle band.

        Returns:
            (y, x) in nm: 0 at the background, and NaN where it is dark. Doubts are logged.
        """
        return relief_of(self).height_nm

    def thickness_nm(self, material: str | float, *, medium: str | float = "air") -> Array:
        """The thickness of a thin object of one material.

        Args:
            material: A name such as "bk7", or a refractive index.
            medium: What surrounds the material: a name, or a refractive index.

        Returns:
            (y, x) in nm: 0 at the background, and NaN where it is dark. Doubts are logged.
        """
        return relief_of(self, material, medium).height_nm

    def plot(
        self, wavelengths_nm: float | Iterable[float] | None = None, *, optical_path: bool = False
    ) -> "Figure":
        """A pyplot figure of amplitude and phase, with axes in micrometres and any warnings.

        Args:
            wavelengths_nm: Show the bands nearest to these. By default, up to six across the
                spectrum.
            optical_path: Add the map of optical path.
        """
        from hsphr.views.notebook.plotting import plot_result

        return plot_result(self, wavelengths_nm, optical_path)

    def to_xarray(self, *, optical_path: bool = False) -> "Dataset":
        """`amplitude` and `phase_rad` by `wavelength` (nm), `y` and `x` (um), read into memory.

        `y` and `x` count from the frames' first pixel, also for a region of interest. The warnings
        are in `attrs`.

        Args:
            optical_path: Add `optical_path_nm`.
        """
        from hsphr.views.notebook.dataset import dataset_of

        return dataset_of(self, optical_path)

    def _repr_html_(self) -> str:
        from hsphr.views.notebook.cards import result_card

        return result_card(self)

    def __repr__(self) -> str:
        bands, height, width = self.shape
        span = f"{self.wavelengths_nm.min():g}-{self.wavelengths_nm.max():g} nm"
        state = "" if self.complete else ", unfinished"
        if count := len(self.warnings):
            state += f", {count} warning{'s' * (count > 1)}"
        return f"<hsphr.Result: {bands} bands, {span}, {width} x {height} pixels{state}>"


def open_result(path: PathLike, *, magnification: float | str | None = None) -> Result:
    """Open a stored result. Its field stays on disk until it is read.

    Args:
        path: A result file (.zarr), a run's folder, or an export to .npz, .mat or .h5.
        magnification: From the object to the sensor, in place of the stored one.
    """
    return as_result(read_result(path, checked_magnification(magnification)))


def as_result(record: ResultRecord) -> Result:
    frames = (record.measured, record.predicted)
    return Result(stack_of(record), description_of(record), record.fit, *frames, record.complete)
