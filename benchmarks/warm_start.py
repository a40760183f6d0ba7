"""A time point solved from the fit of the last, against the same one solved afresh.

python -m benchmarks.warm_start
"""

from collections.abc import Callable
from copy import deepcopy
from dataclasses import replace

import numpy as np

from benchmarks import specimens
from benchmarks.cases import SMALL
from benchmarks.synthetic import Case, synthesise
from hsphr.files.inputs import load_problem
from reconstruct.methods import solve
from reconstruct.monitor import Monitor, State
from reconstruct.settings import Settings

CHANGES = {
    "5 % more phase": lambda field: field * np.exp(0.05j * np.angle(field)),
    "moved by a pixel": lambda field: np.roll(field, 1, axis=2),
    "another object": lambda field: field[:, ::-1],
}


class Succession(Monitor):
    def __init__(self, earlier: State | None = None) -> None:
        self.earlier, self.kept = earlier, earlier

    def earlier_fit(self) -> State | None:
        return deepcopy(self.earlier)

    def keep_fit(self, state: Callable[[], State]) -> None:
        self.kept = state()


def later(case: Case, change: Callable[[np.ndarray], np.ndarray]) -> Case:
    """The same masks. A hair more light draws the shot noise anew."""
    return replace(case, specimen=lambda *a: change(specimens.tissue(*a)), snr_db=case.snr_db + 0.1)


def share_of_change(field: np.ndarray, before: np.ndarray, after: np.ndarray, rim: int) -> float:
    """How much of the change in phase the field has."""
    found, true = (np.angle(each * before.conj())[:, rim:-rim, rim:-rim] for each in (field, after))
    true -= true.mean((1, 2), keepdims=True)
    return float(np.vdot(found, true) / np.vdot(true, true))


def main() -> None:
    for masks in (24, 8):
        case, first = replace(SMALL, masks=masks, distance_mm=1.0), Succession()
        arrays, before = synthesise(case)
        solve(load_problem(arrays), Settings(), first)
        for name, change in CHANGES.items():
            arrays, truth = synthesise(later(case, change))
            for label, monitor in (("afresh", None), ("from the last", Succession(first.kept))):
                solution = solve(load_problem(arrays), Settings(), monitor)
                turn = np.exp(1j * np.angle((truth * solution.field.conj()).sum((1, 2))))
                field = solution.field * turn[:, None, None]
                print(
                    f"{masks} masks, {name}, {label}: {len(solution.fit.history)} passes, error "
                    f"{case.errors(field, truth).mean():.4f}, "
                    f"{share_of_change(field, before, truth, case.rim_px):.1%} of the change",
                    flush=True,
                )


if __name__ == "__main__":
    main()
