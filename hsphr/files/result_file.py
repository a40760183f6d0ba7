"""Reading the result file; `writers.ome_zarr` writes it."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from hsphr.errors import HsphrError
from hsphr.files.containers.bytes import damaged
from hsphr.files.outputs import stored_kind
from hsphr.files.result import ResultRecord, from_record
from reconstruct.numerics.stacks import Array


@dataclass(frozen=True)
class _StoredField:
    path: Path
    amplitude: Any
    phase_rad: Any
    complete: bool

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.amplitude.shape)

    def __getitem__(self, index: tuple[slice, slice, slice], /) -> Array:
        with _reading(self.path):
            field = self.amplitude[index] * np.exp(1j * self.phase_rad[index])
        if self.complete and np.isnan(field).any():
            raise damaged(self.path, "part of its field is missing or NaN")
        return field


def open_result_file(path: Path) -> ResultRecord:
    kind = stored_kind(path)
    if kind == "capture":
        raise HsphrError(f"{path} is a capture, not a result. Run hsphr reconstruct on it first.")
    if kind != "result":
        raise HsphrError(
            f"{path} is not a result, or its zarr.json is damaged. Give a .zarr folder that "
            "hsphr reconstruct wrote."
        )
    with _reading(path):
        root: Any = zarr.open_group(path.absolute(), mode="r")
        description, fit, complete = from_record(root.attrs["hsphr"], path)
        field = _StoredField(path, root["amplitude/0"], root["phase_rad/0"], complete)
        measured, predicted = (
            root[f"{name}/0"][:] if complete and name in root else None
            for name in ("measured", "predicted")
        )
    return ResultRecord(field, description, fit, measured, predicted, complete)


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except KeyError as error:
        raise damaged(path, f"{error} is missing") from error
    except (ValueError, TypeError, RuntimeError) as error:
        raise damaged(path, error) from error
