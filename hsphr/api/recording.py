"""`hsphr.open_capture`, and what it returns."""

from hsphr.files.outputs import PathLike
from hsphr.files.recording import CaptureRecord, read_capture


class Recording(CaptureRecord):
    """Frames and their masks, (mask, y, x), read when indexed. It also serves as its own path.

    Attributes:
        path: Of the capture or the arrays file.
        frames: Raw counts. Of an interrupted capture, those that were finished.
        masks: The grey levels that were sent to the SLM, or None.
        mask_phase_rad: In their place, where phases were given; or None.
        mask_amplitude: The masks' amplitude transmittance, or None.
        dark: (y, x): the mean frame with the light off, in counts; or None.
        wavelengths_nm: Of the source.
        pixel_pitch_um: Of the camera.
        mask_pitch_um: Of the masks as they are imaged, through any relay.
        magnification: From the object to the sensor. The two pitches do not include it.
        sample: The sample's name.
        notes: The capture's notes.
        planned_frames: How many frames a complete capture has.
        complete: False if it was interrupted, or is damaged.
        warnings: Reasons to doubt the frames.
    """

    def __repr__(self) -> str:
        count, height, width = self.frames.shape
        planned = "" if count == self.planned_frames else f" of {self.planned_frames}"
        state = "" if self.complete else ", incomplete"
        return f"<hsphr capture: {count}{planned} frames, {width} x {height} pixels{state}>"

    def _repr_html_(self) -> str:
        from hsphr.views.notebook.cards import capture_card

        return capture_card(self)


def open_capture(path: PathLike) -> Recording:
    """Open what was recorded. Frames and masks stay on disk until they are indexed.

    Args:
        path: A capture (.zarr), a run's folder or an arrays file.

    Returns:
        The frames and masks, which `reconstruct` takes in place of a path. An interrupted capture
        gives the frames that were finished, with `complete` false and a warning, which is also
        logged.
    """
    return Recording(**vars(read_capture(path)))
