"""hsphr init"""

from pathlib import Path
from typing import Annotated

import typer


def command(
    bench: Annotated[Path, typer.Argument(metavar="BENCH.toml", help="The file to write.")],
    simulated: Annotated[
        bool, typer.Option("--simulated", help="A bench that needs no hardware.")
    ] = False,
    force: Annotated[bool, typer.Option("--force", help="Replace an existing file.")] = False,
) -> None:
    """Write a commented bench file to start from."""
    from hsphr.files.outputs import staged_output
    from instrument.bench.template import real_bench_text, simulated_bench_text

    if simulated:
        from simulators.bench import DEMO_OPTICS

        text = simulated_bench_text(DEMO_OPTICS)
    else:
        text = real_bench_text()
    with staged_output(bench, force=force) as staged:
        staged.write_text(text, encoding="utf-8")
    print(bench)
