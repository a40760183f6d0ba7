"""hsphr plan"""

import json
from pathlib import Path
from typing import Annotated

import typer


def command(
    bench: Annotated[Path, typer.Argument(metavar="BENCH.toml", help="The bench file.")],
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
) -> None:
    """Say what a bench will resolve and cost, and advise a distance. Needs no device."""
    from hsphr.bench.plan_words import plan_paragraphs
    from hsphr.bench.planning import plan

    found = plan(bench)
    if as_json:
        print(json.dumps(found, indent=2))
    else:
        warnings = [f"Warning: {warning}" for warning in found["warnings"]]
        print("\n".join([*plan_paragraphs(found), *warnings]))
