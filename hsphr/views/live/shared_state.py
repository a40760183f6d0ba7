"""Where the server's threads and the one that works the bench meet.

The server leaves requests and answers here, and reads the state. The working thread, whose
observer this is, leaves progress and questions.
"""

import sys
import threading
import time
from collections.abc import Callable
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, Literal

from hsphr.views.live.logbook import Logbook
from hsphr.views.live.panel import Panel, PanelRequest
from hsphr.views.live.presence import OpenPages
from hsphr.views.live.wording import for_the_page
from instrument import asking
from instrument.stopping import STOP_POLL_S, StopAsked, stop_if_asked

MOST_LINES = 100


class BusyError(Exception):
    """The request is sound, but cannot be met now."""


@dataclass
class Conclusion:
    level: Literal["ok", "warning", "stopped", "failed"]
    text: str
    rows: list[tuple[str, str, str]] = field(default_factory=list)  # level, subject, words
    entry: str | None = None  # its id in the list
    has_picture: bool = False  # of a result, which the page shows in place of the camera's view


@dataclass
class Activity:
    """A check, a calibration or a measurement, as the page shows it."""

    title: str
    began: float = field(default_factory=time.time)
    stage: str = "Taking over the devices"
    done: int = 0
    total: int = 0
    lines: list[str] = field(default_factory=list)
    stopping: bool = False
    pictures: int = 0  # how many times the rough picture has changed
    picture_nm: float = 0.0
    conclusion: Conclusion | None = None


@dataclass(frozen=True)
class Question:
    number: int  # so that an answer to an earlier one confirms nothing
    text: str
    can_stop: bool


Work = Callable[["SharedState"], Conclusion]


class SharedState:
    panel: Panel  # the latest; its devices are closed unless `aligning`

    def __init__(self, bench: Path, logbook: Logbook) -> None:
        self.bench, self.logbook = bench, logbook
        self.pages = OpenPages(self._put_out)
        self.activity: Activity | None = None
        self.folder_in_use: Path | None = None
        self.rough_picture = self.result_picture = ""
        self.about_bench: dict[str, Any] = {}
        self.aligning = self.quitting = False
        self.disconnected = ""  # why the devices are not open, though nothing else uses them
        self.alarm = ""
        self._light_on: bool | None = None
        self._work: Work | None = None
        self._working = False
        self._question: Question | None = None
        self._asked = self._answered = self._concluded = 0
        self._lock = threading.RLock()

    # From the server's threads.

    def state(self) -> dict[str, Any]:
        with self._lock:
            activity, question = self.activity, self._question
            return {
                "aligning": self.aligning,
                "busy": self._busy,
                "activity": activity and asdict(activity),
                "question": question and asdict(question),
                "disconnected": self.worded(self.disconnected),
                "alarm": self.worded(self.alarm),
                "light_on": self._light_on,
                "bench": self.about_bench,
                "concluded": self._concluded,
            }

    def control(self, request: PanelRequest) -> None:
        with self._lock:
            if request.light is False and self._busy:
                self.stop()
            elif self._busy:
                raise BusyError("The bench is in use. Wait for the work to end, or stop it.")
            elif not self.aligning and self.disconnected:
                raise BusyError("The devices are not connected. Press Connect again.")
            elif not self.aligning:
                raise BusyError("The devices are being opened. Try again in a moment.")
            else:
                self.panel.ask(request)

    def start(self, title: str, work: Work) -> None:
        with self._lock:
            if self._busy or self.quitting:
                raise BusyError("One thing at a time: wait for the work in hand, or stop it.")
            if self.alarm:
                raise BusyError("The light may be on. Connect again if need be, and switch it off.")
            self.activity, self.rough_picture, self._work = Activity(title), "", work
            self.result_picture = ""
            self.panel.ask(PanelRequest(stop=True))

    def stop(self) -> None:
        with self._lock:
            if self.activity and self._busy:
                self.activity.stopping = True
            else:
                self._put_out()

    def quit(self) -> None:
        with self._lock:
            self.quitting = True
            self.stop()
            self.panel.ask(PanelRequest(stop=True))

    def confirm(self, number: int) -> None:
        with self._lock:
            if self._question and self._question.number == number:
                self._answered = number

    def dismiss(self) -> None:
        with self._lock:
            if not self._busy:
                self.activity = None

    def reconnect(self) -> None:
        self.disconnected = ""

    def worded(self, message: str) -> str:
        return message and for_the_page(message, self.bench)

    @property
    def _busy(self) -> bool:
        return self.activity is not None and self.activity.conclusion is None

    def _put_out(self) -> None:
        with self._lock:
            if self.aligning:
                self.panel.put_out()

    # From the working thread.

    @property
    def is_called_away(self) -> bool:
        return self._work is not None or self.quitting

    def hand_to(self, panel: Panel) -> None:
        with self._lock:
            self.panel, self.aligning = panel, True
            self.see_light(panel.snapshot.state["light"]["on"])
            if self.is_called_away:  # while the devices were being opened
                panel.ask(PanelRequest(stop=True))

    def take_work(self) -> Work | None:
        with self._lock:
            work, self._work = self._work, None
            self._working = work is not None
            return work

    def conclude(self, conclusion: Conclusion) -> None:
        conclusion.text = self.worded(conclusion.text)
        conclusion.rows = [(*row[:2], self.worded(row[2])) for row in conclusion.rows]
        with self._lock:
            assert self.activity
            self.activity.conclusion = conclusion
            self._working, self.folder_in_use, self.rough_picture = False, None, ""
            self._concluded += 1

    def show_rough(self, picture: str, wavelength_nm: float) -> None:
        with self._lock:
            assert self.activity
            self.rough_picture, self.activity.picture_nm = picture, wavelength_nm
            self.activity.pictures += 1

    # As its observer.

    @property
    def wants_stop(self) -> bool:
        if self._working and self.activity:
            return self.activity.stopping
        return self.aligning and self.panel.wants_stop

    def hear(self, message: str) -> None:
        with self._lock:
            if self._working and self.activity and (line := self.worded(message)):
                self.activity.lines = [*self.activity.lines, line][-MOST_LINES:]

    def see_progress(self, stage: str, done: int, total: int) -> None:
        with self._lock:
            if now := self.activity:
                now.stage, now.done, now.total = stage, int(done), int(total)

    def see_light(self, on: bool | None) -> None:
        self._light_on = on
        if on is False:
            self.alarm = ""

    def see_alarm(self, cause: str) -> None:
        self._light_on, self.alarm = None, cause

    def confirms(self, request: str, word: str, timeout_s: float) -> bool:
        """On the page or at the terminal, whichever is answered first."""
        if self._is_for_the_terminal():
            return asking.confirmed_at_terminal(request, word, timeout_s)
        deadline = time.monotonic() + timeout_s
        self._asked += 1
        # Putting the light out is part of every stop, so no stop cuts that question short.
        self._question = question = Question(self._asked, f"{request}.", can_stop=word != "off")
        try:
            if asking.has_terminal():
                asking.prompt(request, word)
            while self._answered != question.number and not asking.has_typed(word):
                if question.can_stop:
                    stop_if_asked()
                if time.monotonic() > deadline:
                    return False
                if self._is_for_the_terminal():
                    return asking.confirmed_at_terminal(request, word, deadline - time.monotonic())
                time.sleep(STOP_POLL_S)
            return True
        finally:
            self._question = None

    def _is_for_the_terminal(self) -> bool:
        """A script that drives the routes has no page. Nor is one waited for at the very end."""
        unwinding = sys.exception()
        signalled = isinstance(unwinding, KeyboardInterrupt | SystemExit)
        ending = self.quitting or (signalled and not isinstance(unwinding, StopAsked))
        return not self.pages.count and (ending or not (self.pages.ever_opened or self._working))
