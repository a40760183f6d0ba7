"""The ways to cut a problem into tiles, what each costs, and which to take."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from itertools import product

from reconstruct import methods
from reconstruct.errors import ProblemError
from reconstruct.numerics.box import Box
from reconstruct.numerics.threads import MOST_THREADS
from reconstruct.physics.chain import grid_of
from reconstruct.problem import Problem
from reconstruct.refining.window import refined_window
from reconstruct.settings import Settings
from reconstruct.tiling.layout import BLEND_PX, Axis, Layout, Span, overlap_px
from reconstruct.tiling.windows import frame_limits, guard_px, sub_problem

# Estimates are rough and a whole field has no seams, so tiles must promise a clear gain.
TILE_HANDICAP = 1.2
SIDE_BY_SIDE_HANDICAP = 1.1  # so must several at once, which multiply the memory
# The extra work that is accepted to have more tiles for a cluster to share.
SHARING_OVERHEAD = 1.6
# Reading a frame and its mask again takes about as long as propagating this many bands.
REREAD_BANDS = 1
# Written and read back: a SATA SSD, with some help from the system's cache.
DISK_BYTES_PER_S = 500e6
# Tiles side by side share the memory's bandwidth: two take this much longer than one.
CROWDING = 1.15
# A quicker tile spends much of its time in Python, where only one thread runs at once.
LEAST_SECONDS_SIDE_BY_SIDE = 10


@dataclass(frozen=True)
class Plan:
    layout: Layout
    stream: bool  # whatever grows with the number of masks stays on disk
    threads: int  # for each tile
    tile_bytes: int
    tile_seconds: float
    device_bytes: int = 0  # of a GPU, if the back end runs on one
    # Of refinement, which runs once, before the tiles.
    refining_bytes: int = 0
    refining_seconds: float = 0.0
    side_by_side: int = 1  # tiles at once
    allowed_bytes: float = math.inf  # what a tile may grow to, if its object needs more than most

    @property
    def seconds(self) -> float:
        return self.seconds_for(self.layout.count)

    def seconds_for(self, tiles: int) -> float:
        crowding = CROWDING if self.side_by_side > 1 else 1
        return math.ceil(tiles / self.side_by_side) * self.tile_seconds * crowding


def possible_plans(
    problem: Problem, settings: Settings, region: Box, cores: int, tile_px: int | None = None
) -> list[Plan]:
    """With `tile_px`, only the fewest tiles that are no larger than that."""
    layouts = _layouts(problem, region) if tile_px is None else [_of_size(problem, region, tile_px)]
    costed, plans = cache(partial(cost, problem, settings)), []
    for layout, stream in product(layouts, (False, True)):
        # PyTorch uses all of its device for one tile.
        most = 1 if settings.backend.startswith("torch") else min(layout.count, cores)
        for at_once in range(1, most + 1):
            plan = costed(layout, stream, min(cores // at_once, MOST_THREADS))
            if at_once == 1 or plan.tile_seconds >= LEAST_SECONDS_SIDE_BY_SIDE:
                plans.append(replace(plan, side_by_side=at_once))
    return plans


def cost(problem: Problem, settings: Settings, layout: Layout, stream: bool, threads: int) -> Plan:
    if settings.refine:
        plan = cost(problem, replace(settings, refine=False), layout, stream, threads)
        return _with_refining(plan, problem, settings.backend)
    tile = sub_problem(problem, *layout.window(layout.middle))
    seconds = methods.expected_seconds(tile, settings, threads)
    if stream:
        seconds *= 1 + REREAD_BANDS / problem.band_count
        seconds += _spilling_seconds(tile, settings)
    memory = methods.memory_bytes(tile, settings, threads, stream)
    on_device = methods.device_bytes(tile, settings, stream)
    return Plan(layout, stream, threads, memory, seconds, on_device)


def _with_refining(plan: Plan, problem: Problem, backend: str) -> Plan:
    """Whichever method follows, it is the default one that refines."""
    window = refined_window(sub_problem(problem, *plan.layout.extent()))
    settings = Settings(refine=True, iterations=1, backend=backend)
    return replace(
        plan,
        refining_bytes=methods.memory_bytes(window, settings, plan.threads),
        refining_seconds=methods.expected_seconds(window, settings, plan.threads),
    )


def _spilling_seconds(tile: Problem, settings: Settings) -> float:
    """The published method's multipliers go to disk and back in every iteration."""
    if settings.method != "hsphr" or not settings.multipliers:
        return 0.0
    from reconstruct.published.admm import DEFAULT_ITERATIONS

    size = 8 * tile.frame_count * tile.band_count * grid_of(tile).pixels
    return 2 * size / DISK_BYTES_PER_S * (settings.iterations or DEFAULT_ITERATIONS)


def needed_part(problem: Problem, region: Box) -> Problem:
    """All that any plan for the region reads."""
    return sub_problem(problem, *_whole(problem, region).extent())


def fastest(plans: Sequence[Plan]) -> Plan:
    def handicapped(plan: Plan) -> float:
        tiled, crowded = plan.layout.count > 1, plan.side_by_side > 1
        return plan.seconds * TILE_HANDICAP**tiled * SIDE_BY_SIDE_HANDICAP**crowded

    return min(plans, key=handicapped)


def most_shareable(plans: Sequence[Plan]) -> Plan:
    """Many tiles. The number of workers plays no part, so it has no effect on the result."""
    limit = SHARING_OVERHEAD * fastest(plans).seconds
    affordable = [plan for plan in plans if plan.seconds <= limit]

    def worth(plan: Plan) -> tuple[float, float]:
        # Workers mostly come in even numbers, and an odd tile leaves all but one of them waiting.
        return plan.layout.count * (0.6 if plan.layout.count % 2 else 1), -plan.seconds

    return max(affordable, key=worth)


def _whole(problem: Problem, region: Box) -> Layout:
    """In one piece. Frames that wrap round need no margin if they are kept entire."""
    if not problem.periodic:
        return Layout(*(next(_splits(problem, region, axis)) for axis in (0, 1)))
    sides = zip(Span.sides(region), problem.frame_shape, strict=True)
    return Layout(*(Axis(wanted, (Span(0, size),)) for wanted, size in sides))


def _layouts(problem: Problem, region: Box) -> list[Layout]:
    """The whole field, and ever smaller tiles that are roughly square."""
    rows, columns = (list(_splits(problem, region, axis)) for axis in (0, 1))
    sides = sorted({axis.windows[0].size for axis in rows + columns}, reverse=True)
    layouts = [Layout(_within(rows, side), _within(columns, side)) for side in sides]
    # Of two sides that tie, each is also cut alone.
    layouts += [Layout(_within(rows, side - 1), _within(columns, side)) for side in sides]
    return list(dict.fromkeys([_whole(problem, region), *layouts]))


def _of_size(problem: Problem, region: Box, tile_px: int) -> Layout:
    layout = Layout(*(_within(list(_splits(problem, region, axis)), tile_px) for axis in (0, 1)))
    whole = _whole(problem, region)
    no_gain = whole.shape == whole.tile_shape or max(layout.tile_shape) > tile_px
    if no_gain and max(whole.tile_shape) <= tile_px:
        return whole
    if max(layout.tile_shape) > tile_px:
        least = min(max(layout.tile_shape), max(problem.frame_shape))
        raise ProblemError(
            f"Tiles of {tile_px} pixels are too small: light spreads {problem.spread_px} pixels "
            f"to each side on its way to the sensor. Give `tile_px` {least} or more, or leave it "
            "out."
        )
    return layout


def _splits(problem: Problem, region: Box, axis: int) -> Iterator[Axis]:
    """From one window to as many as still pay: each keeps at least as much as one guard."""
    wanted, limits, guard = Span.sides(region)[axis], frame_limits(problem, axis), guard_px(problem)
    yield Axis.split(wanted, limits, 1, guard)
    covered = Span(wanted.start - guard, wanted.stop + guard).meet(limits).size
    least_step = max(guard, 4 * BLEND_PX)
    for count in range(2, (covered - overlap_px(guard)) // least_step + 1):
        yield Axis.split(wanted, limits, count, guard)


def _within(splits: list[Axis], side: int) -> Axis:
    """The first split whose windows are no longer than `side`; failing that, the finest."""
    return next((axis for axis in splits if axis.windows[0].size <= side), splits[-1])
