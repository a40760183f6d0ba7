"""Joins a page's HTML, CSS and JavaScript into one document."""

import base64
import hashlib
from importlib.resources import files
from string import Template


def assemble(
    template: str, styles: tuple[str, ...], scripts: tuple[str, ...], **markup: str
) -> bytes:
    """Paths start from hsphr/views. `markup` is inserted as it is, so escape it first.

    Templates allow only the script with `script_hash` to run.
    """
    style = "\n".join(map(_read, ("assets/page.css", *styles)))
    script = "\n".join(map(_read, ("assets/chart.js", *scripts)))
    script_hash = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    page = Template(_read(template)).substitute(
        markup, style=style, script=script, script_hash=script_hash
    )
    return page.encode("utf-8", "replace")


def _read(name: str) -> str:
    return files("hsphr.views").joinpath(name).read_text(encoding="utf-8")
