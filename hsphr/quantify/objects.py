"""The objects that stand out in a result: found, measured, numbered, and followed in time."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from hsphr.quantify.rows import Row
from reconstruct.analysis.background.foreground import Foreground
from reconstruct.analysis.linking import Linker
from reconstruct.analysis.mass_jumps import JUMP, out_of_line
from reconstruct.analysis.region_numbers import RegionNumbers
from reconstruct.analysis.segmentation import Region, find_objects
from reconstruct.analysis.specks import without_specks

Meter = Callable[[list[Region]], list[RegionNumbers]]


@dataclass(frozen=True)
class Objects:
    measured: list[RegionNumbers]  # in the order of their numbers
    specks: int  # measured too, and left out
    unmeasured: int  # roughly, since objects that touch may count as one


def measured_objects(
    foreground: Foreground, meter: Meter, linker: Linker | None = None, most: int | None = None
) -> Objects:
    """Objects are numbered from the top, so the `most` topmost get the numbers that all would."""
    regions, unmeasured = _topmost(foreground, most) if most else (find_objects(foreground), 0)
    # Only its numbers tell a speck from an object, so objects are numbered afterwards.
    kept = without_specks(meter(regions))
    numbers = linker.numbers([one.region for one in kept]) if linker else range(1, len(kept) + 1)
    for one, number in zip(kept, numbers, strict=True):
        one.region = replace(one.region, number=number)
    kept.sort(key=lambda one: one.region.number)
    return Objects(kept, len(regions) - len(kept), unmeasured)


def _topmost(foreground: Foreground, most: int) -> tuple[list[Region], int]:
    """And about how many others there are. Clumps that begin lower down are not outlined."""
    clumps, count = ndimage.label(foreground.occupied)
    tops = np.array([rows.start for rows, _ in ndimage.find_objects(clumps)], int)
    lowest = tops[most - 1] if count > most else len(clumps)
    begun = int(np.sum(tops <= lowest))
    regions = find_objects(replace(foreground, occupied=(clumps > 0) & (clumps <= begun)))
    kept = [region for region in regions if region.box.top <= lowest][:most]
    return kept, len(regions) - len(kept) + count - begun


def doubt_jumps(rows: Iterable[Row]) -> None:
    """`rows` are those of one series, in order of time."""
    tracks: dict[int, list[Row]] = defaultdict(list)
    for row in rows:
        if row["dry_mass_pg"] is not None:
            tracks[row["region"]].append(row)
    keys = "time_s", "dry_mass_pg", "dry_mass_uncertainty_pg"
    for track in tracks.values():
        columns = (np.array([row[key] for row in track], float) for key in keys)
        for sighting in np.flatnonzero(out_of_line(*columns)):
            track[sighting]["warnings"].insert(0, JUMP)
