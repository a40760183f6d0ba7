"""The commands' messages, for someone with buttons and no flags. The terminal gets them whole."""

import os
import re
from pathlib import Path

from hsphr.errors import with_flags

# In this order. A sentence that still names a flag afterwards is a cure that the page cannot offer.
REWORDED = (
    (r"`hsphr calibrate` measures them; give its file to .*", "Calibrate, then measure again."),
    (r"Then give its file to `hsphr reconstruct` as --calibration\.", "Then measure again."),
    (r"([Rr])un `hsphr calibrate`", lambda found: "Calibrate" if found[1] == "R" else "calibrate"),
    (r"`hsphr calibrate`", "Calibrate"),
    (r"`hsphr check`", "Check"),
    (r"`(hsphr (devices|init))`", r"the command \1"),
    (r"\. the command", ". The command"),
    (r"Use --flatten", "Set flatten = true in the bench file"),
    (r"Use --refocus auto", 'Set refocus = "auto" in the bench file'),
    (r"--refocus (?=takes)", "In the bench file, refocus "),
    (r"Use --refine, or calibrate", "Calibrate"),
    (r", or (reconstruct with|try) --refine", ""),
    (r"make room and go on with --resume", "make room and press Go on"),
    (r"(,? (and|then)) run again with --resume.*?\.(?=\s|$)", r"\1 press Go on."),
    (r"start a new capture", "measure again"),
    (r"an operator at the terminal", "an operator"),
    (r"Run this in a terminal; for", "For"),
    (r" ?For (its )?pictures.*, open .*", ""),
    (r"^There is nothing to resume, .*", ""),  # said of the solver alone, after frames were added
    (r"^A first picture, .*", ""),
)
COMMAND_LINE = re.compile(r"(?<![\w-])--[a-z]|`hsphr ")
SENTENCE_END = re.compile(r"(?<=\.) (?=[A-Z`-])")


def for_the_page(message: str, bench: Path) -> str:
    """Paths start from the bench file's folder, where they can."""
    text = with_flags(message)
    for folder in dict.fromkeys((bench.resolve().parent, bench.absolute().parent)):
        if folder != folder.parent:
            text = re.sub(rf"(?<![^\s'\"(]){re.escape(f'{folder}{os.sep}')}", "", text)
    for pattern, words in REWORDED:
        text = re.sub(pattern, words, text)  # type: ignore[call-overload]
    lines = [SENTENCE_END.split(line) for line in text.strip().split("\n")]
    # The first sentence is the cause, which must stay however it is worded.
    lines[0][0] = re.sub(r"(?<![\w-])--(?=[a-z])|`", "", lines[0][0])
    kept = (" ".join(part for part in line if not COMMAND_LINE.search(part)) for line in lines)
    return "\n".join(filter(None, kept)).replace("`", "")
