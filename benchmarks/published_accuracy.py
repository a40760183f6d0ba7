"""`--method hsphr` against the paper's own figures, at 300 iterations.

    python -m benchmarks.published_accuracy CASES.PY [ROW ...]

Exits with 1 if a figure is missed.
"""

import argparse
import tempfile
from dataclasses import dataclass, replace
from pathlib import Path
from types import ModuleType

import numpy as np

from benchmarks.acceptance import band_errors, load_cases, read_case
from reconstruct.methods import solve
from reconstruct.settings import Settings

PUBLISHED = Settings(method="hsphr")
BARE = replace(PUBLISHED, ccf=False, multipliers=False)


@dataclass(frozen=True)
class Row:
    case: str
    band_nm: float
    paper: float
    settings: Settings = PUBLISHED


def all_rows(cases: ModuleType) -> dict[str, Row]:
    rows = [Row(f"table-k{k}-t{t}", 400, error) for (k, t), error in cases.PAPER_TABLE.items()]
    errors = {"gauss-54": 0.019, "poisson-54": 0.018, "gauss-34": 0.058, "poisson-34": 0.08}
    rows += [Row(name, 640, error) for name, error in errors.items()]
    return {
        **{row.case: row for row in rows},
        "gauss-34-bare": Row("gauss-34", 640, 0.39, BARE),
        "poisson-34-bare": Row("poisson-34", 640, 0.36, BARE),
    }


def measure(cases: ModuleType, name: str, row: Row) -> bool:
    with tempfile.TemporaryDirectory() as folder:
        cases.make(cases.CASES[row.case], Path(folder))
        problem, truth = read_case(Path(folder))
    solution = solve(problem, row.settings)
    errors = band_errors(solution.field, truth)
    error = errors[np.abs(problem.wavelengths_nm - row.band_nm).argmin()]
    # Without its two main parts the method should fail the paper's test of a good picture.
    met = error > 0.1 if row.settings is BARE else error <= row.paper
    chosen = solution.fit.chosen
    print(
        f"{name:16} {row.band_nm:.0f} nm: {error:.4f} (paper {row.paper}), all bands "
        f"{errors.mean():.4f}, {chosen['noise']}, rank {chosen.get('rank')}"
        f"{'' if met else '  MISSED'}",
        flush=True,
    )
    return bool(met)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", help="the path of cases.py")
    parser.add_argument("rows", nargs="*", help="such as table-k4-t12; all by default")
    arguments = parser.parse_args()
    cases = load_cases(arguments.cases)
    rows = all_rows(cases)
    if unknown := set(arguments.rows) - set(rows):
        parser.error(f"no row is called {min(unknown)}. Choose from {', '.join(rows)}")
    met = [measure(cases, name, rows[name]) for name in arguments.rows or rows]
    return int(not all(met))


if __name__ == "__main__":
    raise SystemExit(main())
