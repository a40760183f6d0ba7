"""hsphr calibrate"""

import textwrap
from pathlib import Path
from typing import Annotated

import typer


def command(
    bench: Annotated[
        Path | None, typer.Argument(metavar="[BENCH.toml]", help="A bench with no object in it.")
    ] = None,
    output: Annotated[
        Path | None,
        typer.Option("-o", "--output", metavar="CAL.json", help="Default: the bench file's."),
    ] = None,
    frames: Annotated[
        list[str] | None, typer.Option(metavar="F...", help="In place of a bench: recorded frames.")
    ] = None,
    slm_images: Annotated[
        list[str] | None, typer.Option(metavar="S...", help="What the SLM showed, in that order.")
    ] = None,
    wavelengths_nm: Annotated[
        list[float] | None, typer.Option(metavar="L...", help="The lines that lit those frames.")
    ] = None,
    slm_pitch_um: Annotated[
        float | None, typer.Option(help="The SLM's pitch, times any relay's magnification.")
    ] = None,
    pixel_pitch_um: Annotated[float | None, typer.Option(help="Or the camera's pitch.")] = None,
    distance_mm: Annotated[float | None, typer.Option(help="A guess, within 30 %.")] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace the calibration.")] = False,
) -> None:
    """Measure the geometry, the SLM's phase response, the beam and the camera."""
    from hsphr.api.calibration import calibrate
    from hsphr.views.calibration_words import figures_of

    summary = calibrate(
        bench,
        output,
        frames=frames,
        slm_images=slm_images,
        wavelengths_nm=wavelengths_nm or None,
        slm_pitch_um=slm_pitch_um,
        pixel_pitch_um=pixel_pitch_um,
        distance_mm=distance_mm,
        force=force,
    )
    for label, words in figures_of(summary).items():
        print(f"{label:25}{words}")
    for name, words in summary["effects"].items():
        print(textwrap.fill(f"{'Found: ' + name:25}{words}", 100, subsequent_indent=" " * 25))
    print(f"{'Saved as':25}{summary['path']}")
