"""The choices that the iteration leaves open: the paper's, and those that did best in trials."""

from dataclasses import dataclass

from reconstruct.settings import Settings

WARM_UP = 0.9  # of the run, over which the filter's strength falls to 1


@dataclass(frozen=True)
class Recipe:
    beta: float
    random_start: bool
    plain_share: float  # of the run, before the multipliers and the filter begin
    fixed_stiffness: dict[str, float] | None  # of each proximity operator; None: scheduled
    first_strength: float  # of the filter
    every_patch: bool  # in each iteration, rather than a different quarter of them
    cap_band_noise: bool

    def filter_strength(self, share_done: float) -> float:
        """The early error is smoother than white noise, so the finest details understate it."""
        return self.first_strength ** max(1 - share_done / WARM_UP, 0)


TUNED = Recipe(
    beta=0.8,
    random_start=False,
    plain_share=0.0,
    fixed_stiffness=None,
    first_strength=4.0,
    every_patch=False,
    cap_band_noise=True,
)

# The paper prints neither beta nor gamma. Ours are beta = 0.3, and
# gamma = 20 sigma^2 or 6 / chi for frames of order 1.
AS_PUBLISHED = Recipe(
    beta=0.3,
    random_start=True,
    plain_share=50 / 300,
    fixed_stiffness={"gaussian": 40.0, "poisson": 6.0},
    first_strength=1.0,
    every_patch=True,
    cap_band_noise=False,
)


def recipe_of(settings: Settings) -> Recipe:
    return AS_PUBLISHED if settings.as_published else TUNED
