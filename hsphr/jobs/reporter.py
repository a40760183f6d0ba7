"""What a job tells the user while it runs."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from hsphr.progress import OnProgress, show_progress
from instrument.safety import tell


@dataclass(frozen=True)
class Reporter:
    say: Callable[[str], None]
    progress: OnProgress

    def named(self, name: object) -> "Reporter":
        """The same, with `name` before each line."""
        return Reporter(
            lambda text: self.say(f"{name}: {text}"),
            lambda stage, done, total: self.progress(f"{name}: {stage}", done, total),
        )


@contextmanager
def reporter_on_stderr(enabled: bool = True) -> Iterator[Reporter]:
    def say(text: str) -> None:
        if enabled:
            tell(text)

    with show_progress(enabled) as progress:
        yield Reporter(say, progress)
