"""The results that the arguments of `measure` stand for, in order."""

import logging
import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from hsphr.errors import HsphrError
from hsphr.files.magnification import at_the_sensor, checked_magnification, magnified
from hsphr.files.outputs import PathLike, stored_kind
from hsphr.files.result import ResultRecord, stack_of
from hsphr.files.run_folder import CAPTURE, RESULT, UNFINISHED, is_series, result_in
from hsphr.files.series import TimePoint, open_series
from hsphr.files.stored_result import read_result, refuse_unfinished
from hsphr.files.wildcards import expanded, in_natural_order
from reconstruct.analysis.specimen import Specimen, rim_width_px
from reconstruct.analysis.thickness import Relief
from reconstruct.numerics.box import Box
from reconstruct.numerics.stacks import Array

Source = ResultRecord | PathLike

EXPORT_ENDINGS = (".npz", ".mat", ".h5", ".hdf5")
DEEPEST = 3  # levels of folders that are searched

log = logging.getLogger("hsphr")


@dataclass(frozen=True)
class Subject:
    name: str
    source: ResultRecord | Path
    series: Path | None = None
    time_point: TimePoint | None = None
    magnification: float | None = None  # None: the result's own

    @property
    def path(self) -> Path | None:
        return (
            _stored_at(self.source)
            if isinstance(self.source, ResultRecord)
            else result_in(self.source)
        )

    def open(self) -> ResultRecord:
        """Anew each time, so that a night's series does not stay in memory."""
        result = self.source if isinstance(self.source, ResultRecord) else read_result(self.source)
        refuse_unfinished(result, self.name)
        return magnified(result, self.magnification)


def find_subjects(
    sources: Source | Iterable[Source], magnification: float | str | None = None
) -> list[Subject]:
    magnification = checked_magnification(magnification)
    listed = list(sources) if _is_several(sources) else [sources]  # type: ignore[arg-type]
    subjects: dict[object, Subject] = {}
    for place, source in enumerate(listed, 1):
        if isinstance(source, ResultRecord):
            subjects[place] = Subject(_name_of(source, place, listed), source)
        elif isinstance(source, str | os.PathLike):
            for subject in _named(Path(source)):
                assert isinstance(subject.source, Path)
                subjects.setdefault(result_in(subject.source).resolve(), subject)
        else:
            raise HsphrError(
                f"A {type(source).__name__} cannot be measured. Give a Result, or the path of a "
                "result or of a folder."
            )
    if not subjects:
        raise HsphrError("There is nothing to measure. Give a result, or a folder that has some.")
    return [replace(subject, magnification=magnification) for subject in subjects.values()]


def _stored_at(result: ResultRecord) -> Path | None:
    """The file that its field is read from, through whatever wraps the stored array."""
    stored: object = stack_of(result)
    for wrapped in ("array", "real", "source"):
        stored = getattr(stored, wrapped, stored)
    path = getattr(stored, "path", None)
    return path if isinstance(path, Path) else None


def _name_of(result: ResultRecord, place: int, listed: Iterable[object]) -> str:
    """As if it had been given by its path. Every run's input is called capture.zarr."""
    if path := _stored_at(result):
        if path.is_relative_to(Path.cwd()):
            path = path.relative_to(Path.cwd())
        return str(path.parent if path.name == RESULT and path.parent.name else path)
    others = [other for other in listed if isinstance(other, ResultRecord)]
    if result.input not in ("", CAPTURE) and sum(o.input == result.input for o in others) == 1:
        return result.input
    is_own = result.sample and sum(other.sample == result.sample for other in others) == 1
    return result.sample if is_own else f"result {place}"


def _is_several(sources: object) -> bool:
    return isinstance(sources, Iterable) and not isinstance(sources, str | bytes | np.ndarray)


def _named(pattern: Path) -> list[Subject]:
    paths = expanded([pattern])
    if not paths[0].exists() and not Path(f"{pattern}{UNFINISHED}").exists():
        raise HsphrError(f"{pattern} does not exist, and matches nothing. Check the path.")
    found = []
    for path in paths:
        if is_series(path) or (path.is_dir() and not _is_one_result(path)):
            inside = list(_within(path, DEEPEST))
            if not inside and len(paths) == 1:
                raise HsphrError(
                    f"{path} holds no finished result. Give a result, or a folder that hsphr run "
                    "wrote, or a folder of those."
                )
            found += inside
        elif path == pattern:
            found.append(Subject(str(path), path))
            found[-1].open()
        else:
            found += _within(path, 0)
    return found


def _is_one_result(folder: Path) -> bool:
    """A result or a run's folder, or what was meant for one."""
    if (folder / "zarr.json").exists() or folder.suffix in (".zarr", UNFINISHED):
        return True
    if not any((folder / name).is_dir() for name in (RESULT, CAPTURE, RESULT + UNFINISHED)):
        return False
    # Results that were saved side by side may have one called result.zarr among them.
    others = (path for path in folder.iterdir() if path.is_dir() and path.name != RESULT)
    return not any(stored_kind(path) == "result" or (path / RESULT).is_dir() for path in others)


def _within(path: Path, depth: int) -> Iterator[Subject]:
    """What nobody named is passed over, with a word if it was meant to be a result."""
    if is_series(path):
        yield from _time_points(path)
    elif path.is_dir() and not _is_one_result(path):
        children = in_natural_order(path.iterdir()) if depth else []
        for child in children:
            is_copy = child.is_file() and stored_kind(child.with_suffix(".zarr")) == "result"
            if not (child.name.startswith(".") or is_copy):
                yield from _within(child, depth - 1)
    elif stored_kind(path) != "capture" and (path.is_dir() or path.suffix in EXPORT_ENDINGS):
        subject = Subject(str(path), path)
        try:
            subject.open()
            yield subject
        except HsphrError as error:
            if " is not a result. " not in str(error):
                log.warning("Warning: Left out: %s", error)


def _time_points(path: Path) -> Iterator[Subject]:
    series = open_series(path)
    if missing := [str(point.index) for point in series.time_points if not point.result]:
        listed = ", ".join(missing[:10]) + ", ..." * (len(missing) > 10)
        log.warning("Warning: %s: time points without a result are left out: %s.", path, listed)
    for point in series.time_points:
        if point.result:
            yield Subject(str(point.result.parent), point.result, series.folder, point)


def specimen_of(result: ResultRecord, path: Relief | None = None) -> Specimen:
    field, nm, pitch_um = stack_of(result), result.wavelengths_nm, result.pixel_pitch_um
    return Specimen(field, nm, pitch_um, _band_errors(result), path, _interior(result))


def _band_errors(result: ResultRecord) -> Array | None:
    """Without the tilt and the bow, which a local background takes off."""
    chosen, count = result.fit.chosen, result.shape[0]
    parts = chosen.get("expected_error_from") or {"fit": chosen.get("expected_error")}
    stated = chosen.get("expected_error_by_band") or [parts.get("fit")] * count
    errors = np.hypot(np.array(stated, float), parts.get("defocus") or 0)
    return errors if errors.shape == (count,) and np.isfinite(errors).all() else None


def _interior(result: ResultRecord) -> Box | None:
    """Only a calibration tells a result its distance, and where the sensor ends."""
    known = result.calibration or {}
    if not all(known.get(key) for key in ("distance_mm", "slm_pitch_um", "frame_shape")):
        return None
    optics = known["distance_mm"], known["slm_pitch_um"], at_the_sensor(result).pixel_pitch_um
    rim = round(rim_width_px(float(result.wavelengths_nm.mean()), *optics))
    shape = [side * result.upsample for side in known["frame_shape"]]
    rim = min(rim, min(shape) // 4)
    top, left = result.origin_px
    return Box(-top, -left, *shape).grown(-rim, -rim)
