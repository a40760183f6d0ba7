"""What a job tells the user while it runs."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from hsphr.progress import OnProgress, show_progress
from instrument.safety import tell


@dataclass(frozen=True)
class Voice:
    say: Callable[[str], None]
    progress: OnProgress

    def named(self, name: object) -> "Voice":
        """The same, with `name` before each line."""
        return Voice(
            lambda text: self.say(f"{name}: {text}"),
            lambda stage, done, total: self.progress(f"{name}: {stage}", done, total),
        )


@contextmanager
def voice_on_stderr(enabled: bool = True) -> Iterator[Voice]:
    def say(text: str) -> None:
        if enabled:
            tell(text)

    with show_progress(enabled) as progress:
        yield Voice(say, progress)
