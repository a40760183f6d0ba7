"""Which fault, if any, strikes each exchange with a stand-in."""

import random
import threading
from collections import deque
from collections.abc import Collection, Mapping


class Faults:
    """`rates` gives each kind's chance an exchange. The same seed gives the same faults."""

    def __init__(self, seed: int = 0, rates: Mapping[str, float] | None = None) -> None:
        self.random = random.Random(seed)
        self.rates = dict(rates or {})
        self.injected: list[str] = []
        self._script: deque[str | None] = deque()
        self._lock = threading.Lock()

    def queue(self, *kinds: str | None) -> None:
        """Decide the next exchanges, whatever the rates; None leaves one alone."""
        with self._lock:
            self._script.extend(kinds)

    def draw(self, known: Collection[str]) -> str | None:
        with self._lock:
            if unknown := {*self.rates, *filter(None, self._script)} - set(known):
                raise ValueError(f"This stand-in's faults are {known}, not {unknown}.")
            kind = self._script.popleft() if self._script else self._by_chance()
            if kind:
                self.injected.append(kind)
            return kind

    def _by_chance(self) -> str | None:
        chance = self.random.random()
        for kind, rate in self.rates.items():
            chance -= rate
            if chance < 0:
                return kind
        return None
