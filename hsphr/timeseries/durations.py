"""Lengths of time, as people type and read them."""

import re

from hsphr.errors import HsphrError

LONGEST_S = 30 * 86_400.0
_UNITS = {
    0.001: ("ms", "msec", "millisecond", "milliseconds"),
    1.0: ("s", "sec", "secs", "second", "seconds"),
    60.0: ("m", "min", "mins", "minute", "minutes"),
    3600.0: ("h", "hr", "hrs", "hour", "hours"),
    86_400.0: ("d", "day", "days"),
}
_SECONDS = {word: seconds for seconds, words in _UNITS.items() for word in words}
# A comma before three digits may mark decimals or thousands, so it is not taken.
_NUMBER = r"(?:[0-9]+(?:\.[0-9]*|,[0-9]{1,2})?|\.[0-9]+)"
_PART = rf"({_NUMBER})\s*([a-z]+)\s*"


def parse_interval(text: str) -> float:
    """Seconds, from "30", "30s", "2.5min", "1h30m", "500ms" or "1:30:00"."""
    seconds = _seconds(text.strip().lower())
    if seconds is None:
        raise HsphrError(
            f"--every is {text!r}. Give the time from one time point to the next, such as 30s, "
            "2.5min, 1h30m or 500ms."
        )
    if seconds > LONGEST_S:
        raise HsphrError(f"--every is {text!r}, which is over 30 days. Check its unit.")
    return round(seconds, 3)


def _seconds(text: str) -> float | None:
    if re.fullmatch(_NUMBER, text):
        text += "s"
    if clock := re.fullmatch("([0-9]+):([0-5][0-9]):([0-5][0-9])", text):
        text = "{}h{}m{}s".format(*clock.groups())
    if not re.fullmatch(f"(?:{_PART})+", text):
        return None
    numbers, words = zip(*re.findall(_PART, text), strict=True)
    units = [_SECONDS.get(word, 0.0) for word in words]
    if not all(units) or units != sorted(set(units), reverse=True):
        return None
    return sum(float(n.replace(",", ".")) * unit for n, unit in zip(numbers, units, strict=True))


def duration_words(seconds: float) -> str:
    """Such as "0.25 s", "2 min 30 s" or "8 h 20 min"."""
    if seconds < 59.95:
        return f"{seconds:.3g} s"
    if round(seconds) < 3600:
        parts = zip(divmod(round(seconds), 60), ("min", "s"), strict=True)
    else:
        parts = zip(divmod(round(seconds / 60), 60), ("h", "min"), strict=True)
    return " ".join(f"{count} {unit}" for count, unit in parts if count)
