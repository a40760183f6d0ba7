"""Fits effects together, and keeps each only if it predicts frames that the fit has not seen."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any

from calibration.fitting.effects import ASTIGMATISM, BOW, STRETCH, WORTHWHILE_GAIN, Effect
from calibration.fitting.levenberg_marquardt import Adjustment
from calibration.fitting.parameters import Parameter
from calibration.fitting.seeking import Misfit
from calibration.model import Model
from calibration.stored import FoundEffect

TOLERANCE, MOST_STEPS = 0.004, 10
# Astigmatism alone needs a saddle as strong as the stretch, and a slanted panel none.
LEAST_SADDLE = 0.1


class EffectFit:
    """The `certain` parameters, which any bench has, come first. Rare ones await `explore`."""

    def __init__(
        self,
        start: Model,
        certain: Sequence[Parameter],
        offered: dict[Effect, list[Parameter]],
        fitted: Misfit,
        unseen: Misfit,
    ) -> None:
        self.fitted, self.unseen = fitted, unseen
        self.indices: dict[Effect, range] = {}
        free = list(certain)
        for effect, own in offered.items():
            if own:
                self.indices[effect] = range(len(free), len(free) + len(own))
                free += own
        start, strain = start.unstrained()
        self.adjustment = Adjustment(start, free)
        self.adjustment.offsets[self.indices[STRETCH]] = strain
        self._waiting = [e for e in self.indices if e is ASTIGMATISM or (e.rare and not e.sought)]
        self.adjustment.hold(self.indices_of(self._waiting))

    @property
    def model(self) -> Model:
        return self.adjustment.model()

    def indices_of(self, effects: Iterable[Effect]) -> list[int]:
        return [index for effect in effects for index in self.indices[effect]]

    def refit(self, only: Sequence[int] | None = None) -> float:
        """With fresh derivatives, of all parameters or `only` of some. The share that it gains."""
        self.adjustment.linearise(self.fitted, only)
        return self.descend()

    def descend(self, tolerance: float = TOLERANCE) -> float:
        return self.adjustment.descend(self.fitted, tolerance, MOST_STEPS)

    def seek(self, effect: Effect, **options: Any) -> bool:
        """Starts it anew, if a better start is found."""
        assert effect.sought
        name, find = effect.sought
        if found := find(self.adjustment, self.fitted, **options):
            self.adjustment.restart(self.indices[effect], **{name: found})
        return bool(found)

    def attempt(self, change: Callable[[], Any], gain: float = WORTHWHILE_GAIN) -> bool:
        """Takes `change` back unless it returns true, and the unseen frames are better for it."""
        before, model = self.adjustment.state(), self.model
        if change() and worthwhile(self.unseen.cost(model), self.unseen.cost(self.model), gain):
            return True
        self.adjustment.restore(before)
        return False

    def square_the_pixels(self) -> None:
        """A stretched SLM with a saddle in its wavefront gives the same frames as astigmatism.

        Only the first stretches the object's picture, and an SLM's pixels are square. So a stretch
        stays only where it needs no saddle: then the panel is lit at an angle.
        """
        adjustment, stretch = self.adjustment, self.indices[STRETCH]
        saddle = self.indices[BOW][:2]
        if adjustment.loss_without(saddle) > LEAST_SADDLE * adjustment.loss_without(stretch):
            self._release([ASTIGMATISM])
            adjustment.give_up(stretch)
            self._waiting.append(STRETCH)
            self.descend()

    def explore(self) -> None:
        """The rare effects: those that have a slope first, lest a search take them for its own."""
        self._release([effect for effect in self._waiting if effect.rare])
        self.descend()
        for effect in (each for each in self.indices if each.rare and each.sought):
            while self.attempt(partial(self._find_and_fit, effect), effect.least_gain):
                pass
        if found := [
            each for each in self.indices if each.rare and each.sought and self._present(each)
        ]:
            self.refit(self.indices_of(found))  # each was fitted while the next was still missing

    def select(self) -> list[FoundEffect]:
        """Gives up effects one at a time, the least needed first, while the rest make up for it."""
        adjustment, gains = self.adjustment, {}
        untested = [e for e in self.indices if e not in self._waiting and self._present(e)]
        cost = self.unseen.cost(self.model)
        while untested:
            effect = min(untested, key=lambda each: adjustment.loss_without(self.indices[each]))
            untested.remove(effect)
            before, dispensable = adjustment.state(), effect.dispensable(self.model)
            if effect.sought:
                adjustment.restart([], **{effect.sought[0]: _absent(effect)})
            adjustment.give_up(self.indices[effect])
            if effect.sought and effect.rare:  # no derivative says what the rest could make up for
                self.descend()
            without = self.unseen.cost(self.model)
            if not dispensable and worthwhile(without, cost, effect.least_gain):
                adjustment.restore(before)
                gains[effect] = 1 - cost / without
            else:
                cost = without
        self.descend(TOLERANCE / 4)
        return [
            FoundEffect(name=e.name, size=e.size(self.model), cause=e.cause, gain=gain)
            for e, gain in gains.items()
        ]

    def _release(self, effects: list[Effect]) -> None:
        self._waiting = [effect for effect in self._waiting if effect not in effects]
        self.adjustment.release(self.indices_of(effects))
        self.adjustment.linearise(self.fitted, self.indices_of(effects))

    def _find_and_fit(self, effect: Effect) -> bool:
        if not self.seek(effect):
            return False
        if self.refit(self.indices[effect]) > WORTHWHILE_GAIN:
            self.refit(self.indices[effect])  # the start was rough, and so were its derivatives
        return True

    def _present(self, effect: Effect) -> bool:
        return not effect.sought or bool(getattr(self.model, effect.sought[0]))


def worthwhile(cost_without: float, cost_with: float, gain: float = WORTHWHILE_GAIN) -> bool:
    return cost_with < (1 - gain) * cost_without


def _absent(effect: Effect) -> Any:
    assert effect.sought
    return Model.model_fields[effect.sought[0]].default
