"""`hsphr.Result` and `hsphr.open_result`."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

from hsphr.files.outputs import PathLike
from hsphr.files.result import ResultRecord, description_of, relief_of, stack_of
from hsphr.files.stored_result import read_result
from reconstruct.numerics.stacks import Array

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from xarray import Dataset


class Result(ResultRecord):
    """An object's complex transmittance at each wavelength, as (band, y, x).

    `field`, `amplitude` and `phase_rad` read all of it into memory; `read` takes a part.
    """

    def optical_path_nm(self) -> Array:
        """Unwrapped optical path (y, x) of a thin object: 0 at the background, NaN where dark."""
        return relief_of(self).height_nm

    def thickness_nm(self, material: str | float, *, medium: str | float = "air") -> Array:
        """Thickness (y, x) of a thin object of one material: a name, or a refractive index."""
        return relief_of(self, material, medium).height_nm

    def plot(
        self, wavelengths_nm: float | Iterable[float] | None = None, *, optical_path: bool = False
    ) -> "Figure":
        """A pyplot figure of amplitude and phase, with axes in micrometres and any warnings.

        It shows the bands nearest to `wavelengths_nm`, or else up to six across the spectrum.
        `optical_path` adds that map.
        """
        from hsphr.views.notebook.plotting import plot_result

        return plot_result(self, wavelengths_nm, optical_path)

    def to_xarray(self, *, optical_path: bool = False) -> "Dataset":
        """`amplitude` and `phase_rad` by `wavelength` (nm), `y` and `x` (um), read into memory.

        `y` and `x` count from the frames' first pixel, also for a region of interest.
        `optical_path` adds `optical_path_nm`. The warnings are in `attrs`.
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


def open_result(path: PathLike) -> Result:
    """Open a result file (.zarr), a run's folder, or an export to .npz, .mat or .h5.

    The field stays on disk.
    """
    return as_result(read_result(path))


def as_result(record: ResultRecord) -> Result:
    frames = (record.measured, record.predicted)
    return Result(stack_of(record), description_of(record), record.fit, *frames, record.complete)
