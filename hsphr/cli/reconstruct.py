"""`hsphr reconstruct`."""

import atexit
import gc
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from hsphr.cli.sample_options import Magnification
from hsphr.errors import HsphrError

if TYPE_CHECKING:
    from hsphr.jobs.job import Request
    from hsphr.jobs.options import JobOptions

INTERRUPTED = 130


def _option(name: str, metavar: str | None, text: str) -> Any:
    return typer.Option(*name.split(), metavar=metavar, help=text, show_default=False)


def command(
    inputs: Annotated[
        list[Path], typer.Argument(metavar="INPUT...", help="Captures or arrays files.")
    ],
    output: Annotated[
        Path,
        _option(
            "-o --output",
            "OUT",
            "The result: .zarr or any export format. For several inputs, a folder or a pattern "
            'such as "results/{name}.npz".',
        ),
    ],
    method: Annotated[
        str | None, _option("--method", "auto|hsphr", "auto (the default), or the published one.")
    ] = None,
    iterations: Annotated[
        int | None, _option("--iterations", "N", "hsphr: how many. auto: at most this many.")
    ] = None,
    noise: Annotated[
        str | None, _option("--noise", "auto|gaussian|poisson", "By default, found from the data.")
    ] = None,
    noise_sigma: Annotated[
        float | None, _option("--noise-sigma", "X", "Gaussian noise, in the frames' units.")
    ] = None,
    photons_per_count: Annotated[
        float | None, _option("--photons-per-count", "X", "Poisson noise: photons in one count.")
    ] = None,
    refine: Annotated[
        bool, _option("--refine", None, "Correct distance, registration, depth and power.")
    ] = False,
    refocus: Annotated[
        str | None,
        _option("--refocus", "auto|MM|off", "Focus on an object this far before the SLM."),
    ] = None,
    flatten: Annotated[
        bool | None,
        _option("--flatten/--no-flatten", None, "Take off the tilt of the clear background."),
    ] = None,
    seed: Annotated[int, _option("--seed", "N", "Of all random choices; 0 by default.")] = 0,
    backend: Annotated[
        str | None, _option("--backend", "NAME", "fused (the default), numpy, torch or torch:cuda.")
    ] = None,
    gamma: Annotated[
        float | None, _option("--gamma", "X", "hsphr: the proximity operators' gamma.")
    ] = None,
    no_ccf: Annotated[bool, _option("--no-ccf", None, "hsphr: no Complex Cube Filter.")] = False,
    no_multipliers: Annotated[
        bool, _option("--no-multipliers", None, "hsphr: no Lagrange multipliers.")
    ] = False,
    denoiser: Annotated[
        str | None, _option("--denoiser", "cdbm3d|bm3d", "hsphr: the filter's denoiser.")
    ] = None,
    sparsity: Annotated[
        str | None,
        _option("--sparsity", "KIND", "hsphr: complex, real-imaginary or phase-amplitude."),
    ] = None,
    wiener: Annotated[bool, _option("--wiener", None, "hsphr: add the Wiener stage.")] = False,
    as_published: Annotated[
        bool, _option("--as-published", None, "hsphr: the paper's own settings, to reproduce it.")
    ] = False,
    upsample: Annotated[
        int, _option("--upsample", "N", "N samples across a camera pixel, for finer detail.")
    ] = 1,
    magnification: Magnification = None,
    calibration: Annotated[
        Path | None, _option("--calibration", "CAL.json", "In place of the capture's own.")
    ] = None,
    roi: Annotated[
        tuple[int, int, int, int] | None,
        _option("--roi", "X Y WIDTH HEIGHT", "Only this part, in pixels from the top left."),
    ] = None,
    memory: Annotated[
        str | None,
        _option("--memory", "SIZE", "A cap, such as 2GB; by default 70% of what is free."),
    ] = None,
    tile_px: Annotated[
        int | None, _option("--tile-px", "N", "The largest side of a tile; by default, chosen.")
    ] = None,
    scheduler: Annotated[
        str | None, _option("--scheduler", "local|ADDRESS", "Share the tiles out with Dask.")
    ] = None,
    resume: Annotated[bool, _option("--resume", None, "Carry on an interrupted run.")] = False,
    force: Annotated[bool, _option("--force", None, "Replace an existing result.")] = False,
) -> None:
    """Recover amplitude and phase at every wavelength.

    A flag marked hsphr selects that method when --method is not given. Unless given,
    --refocus, --flatten and --magnification are as the capture's bench file said.
    """
    _collect_garbage_rarely()
    from hsphr.jobs.batch import pair_with_outputs
    from hsphr.jobs.memory import parse_size
    from hsphr.jobs.options import JobOptions, PostProcessing, make_settings, parse_roi

    settings = make_settings(
        method=method,
        iterations=iterations,
        noise=noise,
        noise_sigma=noise_sigma,
        photons_per_count=photons_per_count,
        refine=refine,
        seed=seed,
        backend=backend,
        gamma=gamma,
        ccf=not no_ccf,
        multipliers=not no_multipliers,
        denoiser=denoiser,
        sparsity=sparsity,
        wiener=wiener,
        as_published=as_published,
    )
    options = JobOptions(
        settings,
        calibration,
        parse_roi(roi),
        parse_size(memory),
        tile_px,
        scheduler,
        resume,
        force,
        PostProcessing.checked(refocus, flatten, magnification),
        upsample=upsample,
    )
    _run(pair_with_outputs(inputs, output), options)


def _collect_garbage_rarely() -> None:
    """Going through the compiler's objects, on import and at exit, costs a third of a second."""
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)


def _run(pairs: list[tuple[Path, Path]], options: "JobOptions") -> None:
    from hsphr.jobs.execution import run_jobs
    from hsphr.jobs.job import Request
    from hsphr.jobs.reporter import reporter_on_stderr
    from hsphr.jobs.summary import summary
    from hsphr.jobs.workspace import workspace_of

    several, failed = len(pairs) > 1, []
    # A progress bar takes standard output over, which is wanted only if that is the terminal too.
    stdout = None if sys.stdout.isatty() else sys.stdout
    try:
        with reporter_on_stderr() as reporter:
            requests = [
                Request(source, output, reporter.named(source) if several else reporter)
                for source, output in pairs
            ]
            if several and options.resume and not options.force:
                requests = [request for request in requests if not _skipped(request)]
            for request, outcome in run_jobs(requests, options):
                if not isinstance(outcome, Exception):
                    for warning in outcome.warnings:
                        request.reporter.say(f"Warning: {warning}")
                    print(summary(request.output, outcome), file=stdout, flush=True)
                elif several:
                    cause = outcome if isinstance(outcome, HsphrError) else repr(outcome)
                    request.reporter.say(f"Failed: {cause}")
                    failed.append(str(request.source))
                else:
                    raise outcome
                del outcome  # or it would be held, outside the plan, all through the next job
    except KeyboardInterrupt:
        kept = several or workspace_of(pairs[0][1]).is_dir()
        hint = "Run the same command with --resume to carry on." if kept else "Nothing was saved."
        print(f"Interrupted. {hint}", file=sys.stderr)
        raise typer.Exit(INTERRUPTED) from None
    if failed:
        raise HsphrError(
            f"{len(failed)} of {len(pairs)} inputs failed, for the reasons above: "
            f"{', '.join(failed)}. With --resume, the same command does only those."
        )


def _skipped(request: "Request") -> bool:
    from hsphr.jobs.batch import is_whole_but_unreadable

    skipped = bool(request.output and is_whole_but_unreadable(request.output))
    if skipped:
        request.reporter.say(
            f"{request.output} is finished already; its settings cannot be checked."
        )
    return skipped
