"""Opening a stored result without reading its field."""

import json
from pathlib import Path

from hsphr.errors import HsphrError
from hsphr.files.containers import open_arrays
from hsphr.files.containers.bytes import damaged
from hsphr.files.containers.image_stack import ImageStack
from hsphr.files.containers.lazy_arrays import read_small, read_string
from hsphr.files.magnification import magnified
from hsphr.files.outputs import PathLike
from hsphr.files.result import ResultRecord, from_record
from hsphr.files.run_folder import UNFINISHED, result_in


def read_result(path: PathLike, magnification: float | None = None) -> ResultRecord:
    """Of a result file, a run's folder or an export."""
    path = result_in(Path(path))
    refuse_interrupted(path)
    if path.is_dir():
        from hsphr.files.result_file import open_result_file

        result = open_result_file(path)
    elif path.suffix.lower() in (".tif", ".tiff", ".hdr", ".img"):
        raise HsphrError(
            f"{path} is in a format for other programs. Give the result as .zarr, .npz, .mat "
            "or .h5."
        )
    else:
        result = _open_export(path)
    if len(result.shape) != 3 or result.shape[0] != len(result.wavelengths_nm):
        raise damaged(path, f"a field of shape {result.shape} does not match its wavelengths")
    return magnified(result, magnification)


def refuse_interrupted(path: Path) -> None:
    """A job keeps its state in OUT.unfinished, and makes OUT only at its end."""
    state = path if path.exists() else Path(f"{path}{UNFINISHED}")
    if state.name.endswith(UNFINISHED) and state.is_dir():
        raise HsphrError(
            f"{str(state).removesuffix(UNFINISHED)} is unfinished. Unless it is still running, "
            "run the same reconstruct command again with --resume."
        )


def refuse_unfinished(result: ResultRecord, name: object) -> None:
    if not result.complete:
        raise HsphrError(f"{name} is unfinished: writing it was interrupted. Reconstruct it again.")


def _open_export(path: Path) -> ResultRecord:
    arrays = open_arrays(path)
    if "field" not in arrays or "metadata" not in arrays:
        raise HsphrError(f"{path} is not a result. Give a file that hsphr reconstruct wrote.")
    try:
        record = dict(json.loads(read_string(arrays["metadata"], f"{path}: 'metadata'")))
    except (ValueError, TypeError) as error:
        raise damaged(path, "its 'metadata' is not JSON") from error
    description, fit, complete = from_record(record, path)
    measured, predicted = (
        read_small(arrays[name], f"{path}: '{name}'") if name in arrays else None
        for name in ("measured", "predicted")
    )
    field = ImageStack(arrays["field"], dtype="complex64")
    return ResultRecord(field, description, fit, measured, predicted, complete)
