"""Each cell's dry mass through a series, as `hsphr measure` follows it."""

import math
from pathlib import Path

import numpy as np

from hsphr.files.result import ResultRecord
from hsphr.files.series import TimePoint
from hsphr.quantify.objects import doubt_jumps
from hsphr.quantify.rows import Row
from hsphr.quantify.subjects import Subject, specimen_of
from hsphr.views.pictures import Record
from hsphr.views.report import cells, text
from hsphr.views.report.asked import Asked
from reconstruct.analysis.linking import Linker
from reconstruct.analysis.mass_jumps import JUMP
from reconstruct.analysis.thickness import Relief

# Finding the background takes a second for each million pixels, and a cell 10 to 20 ms.
MOST_PIXELS, MOST_SIGHTINGS = 60_000_000, 20_000
FEWEST_TIME_POINTS = 8  # however large they are
SAVED_COLUMNS = (
    *("result", "sample", "time_index", "time_s", "region", "dry_mass", "area", "optical_path_nm"),
    *("optical_path_uncertainty", "volume", "centre", "refraction_increment", "warnings"),
)


class Masses:
    """Is given the time points in order. `limit` says how many of them to give it."""

    def __init__(self, page: Path, asked: Asked, count: int, shape: tuple[int, ...]) -> None:
        affordable = max(MOST_PIXELS // math.prod(shape[1:]), FEWEST_TIME_POINTS)
        self.limit = count if asked.all_cells else min(count, affordable)
        self._page, self._asked, self._linker = page, asked, Linker()
        self._most = min(cells.MOST_CELLS, max(MOST_SIGHTINGS // self.limit, 1))
        self._seen: list[tuple[Record, list[Row], list[list[str]], tuple[int, int]]] = []
        self._is_partial = False

    def add(self, point: TimePoint, result: ResultRecord, relief: Relief, record: Record) -> None:
        """`relief` is the one that the page shows. `finish` leaves the cells in `record`."""
        assert point.result
        path, thickness = (relief, None) if self._asked.material is None else (None, relief)
        specimen = specimen_of(result, path)
        if not specimen.foreground.has_background:
            self._seen.append((record, [], [], result.origin_px))
            return
        name = text.path_from(self._page, point.result.parent) or point.result.parent.name
        subject = Subject(name, point.result, time_point=point)
        objects, rows = cells.measured_cells(
            subject, result, specimen, thickness, self._asked, self._most, self._linker
        )
        self._is_partial |= bool(objects.unmeasured)
        rows = [_without_spectra(row) for row in rows]
        own = [one.warnings for one in objects.measured]
        self._seen.append((record, rows, own, result.origin_px))

    def finish(self) -> Record:
        """What the page needs beside each time point's cells."""
        every = [row for _, rows, _, _ in self._seen for row in rows]
        doubt_jumps(every)
        places: dict[str, int] = {}
        for record, rows, own, (top, left) in self._seen:
            record["cells"] = []
            for row, warnings in zip(rows, own, strict=True):
                doubts = [JUMP] * (JUMP in row["warnings"]) + warnings
                mass = row["dry_mass_pg"], row["dry_mass_uncertainty_pg"]
                centre = np.round([row["centre_x_px"] - left, row["centre_y_px"] - top]).astype(int)
                marks = [places.setdefault(words, len(places)) for words in doubts]
                record["cells"].append([row["region"], *mass, *centre.tolist(), marks])
        return {"cell_doubts": list(places), "cell_table": cells.compressed_table(every)}

    def words(self, solved: int) -> str:
        """As HTML. `solved` is the number of time points with a result."""
        numbers = {row["region"] for _, rows, _, _ in self._seen for row in rows}
        if not numbers:
            return "No cell was found: none stands out, or the field has no clear background."
        limits = []
        if self.limit < solved:
            limits.append(f"Only {self.limit} of the {solved} results are measured here.")
        if self._is_partial:
            limits.append(f"Only the topmost {self._most} objects of each are followed.")
        if not limits:
            return f"{len(numbers)} in all, as <code>hsphr measure</code> finds and follows them."
        return (
            f"<strong>{' '.join(limits)}</strong> <code>hsphr measure</code> follows all, and may "
            "number them differently. <code>hsphr report --all-cells</code> measures all that "
            "are pictured."
        )


def _without_spectra(row: Row) -> Row:
    kept = {key: value for key, value in row.items() if key.startswith(SAVED_COLUMNS)}
    return kept | {"wavelengths_nm": []}
