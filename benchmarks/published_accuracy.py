"""`--method hsphr` beside the paper's own figures, at 300 iterations.

python -m benchmarks.published_accuracy [--as-published] [--table | ROW...]
"""

import argparse
import sys
import time
from dataclasses import dataclass

import numpy as np

import hsphr
from benchmarks.cases import CASES, TABLE, TABLE_BANDS, TABLE_MASKS
from benchmarks.synthetic import synthesise
from hsphr.jobs.budget import format_duration

ITERATIONS, TRIAL_ITERATIONS = 300, (6, 24)
FILTER_WORK = 100  # what the filter adds to an iteration, in the units of `work`

PAPER_TABLE_1 = (
    *(0.43, 0.018, 0.0062, 0.0055, 0.0061),
    *(0.68, 0.097, 0.011, 0.0063, 0.0074),
    *(0.82, 0.34, 0.084, 0.013, 0.0103),
    *(0.85, 0.49, 0.19, 0.036, 0.017),
)


@dataclass(frozen=True)
class Row:
    case: str
    band_nm: float
    paper: float
    bare: bool = False  # without the filter and the multipliers


ROWS = {
    "gaussian-54": Row("gaussian-54", 640, 0.019),
    "gaussian-34": Row("gaussian-34", 640, 0.058),
    "poisson-54": Row("poisson-54", 640, 0.018),
    "poisson-34": Row("poisson-34", 640, 0.08),
    "gaussian-34-bare": Row("gaussian-34", 640, 0.39, bare=True),
    "poisson-34-bare": Row("poisson-34", 640, 0.36, bare=True),
    **{name: Row(name, 400, error) for name, error in zip(TABLE, PAPER_TABLE_1, strict=True)},
}


def solve(row: Row, as_published: bool, iterations: int = ITERATIONS) -> tuple[float, str]:
    """The error in the row's band, and a line about it."""
    case = CASES[row.case]
    arrays, truth = synthesise(case)
    options = {"ccf": False, "multipliers": False} if row.bare else {}
    result = hsphr.reconstruct(
        arrays,
        method="hsphr",
        as_published=as_published,
        iterations=iterations,
        progress=False,
        **options,
    )
    errors, chosen = case.errors(result.field, truth), result.fit.chosen
    error = errors[np.abs(case.wavelengths_nm - row.band_nm).argmin()]
    return error, (
        f"{row.band_nm:.0f} nm: {error:.4f} (paper {row.paper}), all bands {errors.mean():.4f}, "
        f"{chosen['noise']}, rank {chosen.get('rank')}"
    )


def work(row: Row) -> float:
    """Of one iteration, in propagations of one band behind one mask."""
    case = CASES[row.case]
    return case.bands * case.masks + (0 if row.bare else FILTER_WORK)


def seconds_per_work(as_published: bool) -> float:
    """From two short runs of a middling row, whose difference leaves out the setting up."""
    row, seconds = ROWS["k4-t24"], []
    for iterations in (TRIAL_ITERATIONS[0], *TRIAL_ITERATIONS):  # the first may have to compile
        start = time.perf_counter()
        solve(row, as_published, iterations)
        seconds.append(time.perf_counter() - start)
    each = max(seconds[2] - seconds[1], seconds[2] / 2) / np.ptp(TRIAL_ITERATIONS)
    return each * ITERATIONS / work(row)


def table_1(errors: dict[str, float]) -> str:
    lines = [["Bands", *(f"{masks} masks" for masks in TABLE_MASKS)]]
    lines.append(["---"] * len(lines[0]))
    for bands in TABLE_BANDS:
        names = [f"k{bands}-t{masks}" for masks in TABLE_MASKS]
        lines.append([str(bands), *(f"{errors[name]:.4f} ({ROWS[name].paper})" for name in names)])
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", help="such as k4-t12; all by default")
    parser.add_argument("--table", action="store_true", help="the paper's Table 1, as a table")
    parser.add_argument("--as-published", action="store_true", help="the paper's own settings")
    arguments = parser.parse_args()
    if unknown := set(arguments.rows) - set(ROWS):
        parser.error(f"no row is called {min(unknown)}. Choose from {', '.join(ROWS)}")
    if arguments.table and arguments.rows:
        parser.error("give either --table or rows")
    names = list(TABLE if arguments.table else arguments.rows or ROWS)
    works = [work(ROWS[name]) for name in names]
    print("Timing a few iterations on this machine...", file=sys.stderr, flush=True)
    expected = format_duration(seconds_per_work(arguments.as_published) * sum(works))
    print(f"{len(names)} to solve, which will take about {expected}.", file=sys.stderr, flush=True)

    start, errors = time.perf_counter(), {}
    for done, name in enumerate(names, start=1):
        errors[name], line = solve(ROWS[name], arguments.as_published)
        print(f"{name:17}", line, file=sys.stderr if arguments.table else sys.stdout, flush=True)
        if done % len(TABLE_MASKS) == 0 and done < len(names):
            left = (time.perf_counter() - start) * sum(works[done:]) / sum(works[:done])
            print(f"About {format_duration(left)} to go.", file=sys.stderr, flush=True)
    if arguments.table:
        print("The error at 400 nm, with the paper's in brackets:", table_1(errors), sep="\n\n")


if __name__ == "__main__":
    main()
