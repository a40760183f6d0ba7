"""The same number for the same object, from one time point to the next."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import min_weight_full_bipartite_matching
from scipy.spatial import KDTree

from reconstruct.analysis.segmentation import Region

REACH = 3.0  # in radii of the object, from one time point to the next
MOST_GROWTH = 3.0  # of its area, either way
REMEMBERED = 3  # time points for which a lost object keeps its number


@dataclass(frozen=True)
class _Sighting:
    centre: tuple[float, float]
    area: int
    missed: int = 0


class Linker:
    """Pairs objects with those last seen, so that they move and change in size the least.

    Of a cell that divides, one daughter keeps its number. No number is used for a second object.
    """

    def __init__(self) -> None:
        self._seen: dict[int, _Sighting] = {}
        self._highest = 0

    def numbers(self, regions: list[Region]) -> list[int]:
        """For the objects of the next time point."""
        now = [_Sighting(region.centre, int(region.outline.sum())) for region in regions]
        known = self._matches(now)
        self._seen = {
            number: replace(seen, missed=seen.missed + 1)
            for number, seen in self._seen.items()
            if seen.missed < REMEMBERED
        }
        numbers = []
        for index, sighting in enumerate(now):
            number = known.get(index, self._highest + 1)
            self._highest, self._seen[number] = max(self._highest, number), sighting
            numbers.append(number)
        return numbers

    def _matches(self, now: list[_Sighting]) -> dict[int, int]:
        if not (now and self._seen):
            return {}
        numbers, tree = list(self._seen), KDTree([seen.centre for seen in now])
        # Each earlier object may also go unmatched, to a column of its own.
        unmatched = 1 + REACH**2 + 4 * np.log(MOST_GROWTH) ** 2 + REMEMBERED
        entries = [(unmatched, row, len(now) + row) for row in range(len(numbers))]
        for row, before in enumerate(self._seen.values()):
            radius = np.sqrt(before.area / np.pi) + 1
            for column in tree.query_ball_point(before.centre, REACH * radius):
                moved = np.hypot(*np.subtract(now[column].centre, before.centre)) / radius
                grown = abs(np.log(now[column].area / before.area))
                if grown <= np.log(MOST_GROWTH):
                    entries.append((1 + moved**2 + 4 * grown**2 + before.missed, row, column))
        costs, rows, columns = zip(*entries, strict=True)
        graph = coo_array((costs, np.array([rows, columns], np.int32))).tocsr()
        pairs = zip(*min_weight_full_bipartite_matching(graph), strict=True)
        return {int(column): numbers[row] for row, column in pairs if column < len(now)}
