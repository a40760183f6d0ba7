"""`hsphr.open_capture`, and what it returns."""

from hsphr.files.outputs import PathLike
from hsphr.files.recording import CaptureRecord, read_capture


class Recording(CaptureRecord):
    """Frames and their masks, (mask, y, x), read when indexed. It also serves as its own path."""

    def __repr__(self) -> str:
        count, height, width = self.frames.shape
        planned = "" if count == self.planned_frames else f" of {self.planned_frames}"
        state = "" if self.complete else ", incomplete"
        return f"<hsphr capture: {count}{planned} frames, {width} x {height} pixels{state}>"

    def _repr_html_(self) -> str:
        from hsphr.views.notebook.cards import capture_card

        return capture_card(self)


def open_capture(path: PathLike) -> Recording:
    """Open a capture (.zarr), a run's folder or an arrays file. Frames and masks stay on disk.

    An interrupted capture gives the frames that were finished, with `complete` false and a
    warning, which is also logged. `reconstruct` takes what this returns in place of a path.
    """
    return Recording(**vars(read_capture(path)))
