"""`hsphr import`."""

import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from hsphr.cli.sample_options import Magnification
from hsphr.errors import HsphrError
from hsphr.progress import show_progress


def _option(metavar: str, text: str, **limits: Any) -> Any:
    return typer.Option(metavar=metavar, help=text, show_default=False, **limits)


def _images(text: str) -> Any:
    return _option("PATH...", text)


def command(
    frames: Annotated[list[str], _images("The camera's frames.")],
    output: Annotated[Path, typer.Option("-o", "--output", metavar="CAPTURE.zarr")],
    slm_images: Annotated[list[str] | None, _images("The grey levels shown for each.")] = None,
    mask_phase_rad: Annotated[list[str] | None, _images("Or the masks, as phases.")] = None,
    mask_amplitude: Annotated[
        list[str] | None, _images("The masks' amplitudes: printed, a DMD's or measured.")
    ] = None,
    darks: Annotated[list[str] | None, _images("Frames with the light off.")] = None,
    reference: Annotated[list[str] | None, _images("Frames of no object, SLM at grey 0.")] = None,
    bench: Annotated[Path | None, _option("BENCH.toml", "Take the optics from it.")] = None,
    calibration: Annotated[Path | None, _option("CAL.json", "Copy it into the capture.")] = None,
    wavelengths_nm: Annotated[list[float] | None, _option("L...", "The source's lines.")] = None,
    spectrum: Annotated[Path | None, _option("FILE", "Or its continuous spectrum.")] = None,
    pixel_pitch_um: Annotated[float | None, _option("P", "Of the camera.")] = None,
    slm_pitch_um: Annotated[
        float | None, _option("P", "Of the SLM, times any relay's magnification.")
    ] = None,
    distance_mm: Annotated[float | None, _option("D", "From the SLM to the sensor.")] = None,
    phase_depth_rad: Annotated[
        float | None, _option("X", "Phase at the top grey level; 2 pi by default.")
    ] = None,
    phase_wavelength_nm: Annotated[
        float | None, _option("L", "Where the phases hold; by default the shortest wavelength.")
    ] = None,
    slm_levels: Annotated[
        int | None, _option("N", "Grey levels of the SLM, if not 256.", min=2, max=65536)
    ] = None,
    saturation: Annotated[float | None, _option("X", "Leave out pixels from here up.")] = None,
    axes: Annotated[
        str | None, _option("tyx|yxt", "Order of 3-D arrays: NumPy's or MATLAB's.")
    ] = None,
    pair: Annotated[str | None, _option("order|name", "How frames and masks pair up.")] = None,
    sample: Annotated[str | None, _option("TEXT", "The sample's name.")] = None,
    notes: Annotated[str | None, _option("TEXT", "Notes to keep with it.")] = None,
    magnification: Magnification = None,
    force: Annotated[bool, typer.Option("--force", help="Replace the capture.")] = False,
) -> None:
    """Make a capture from frames and masks that other software saved.

    A PATH is a folder, a wildcard or a file: TIFF, PNG, BMP, PGM, FITS, NumPy, MATLAB or HDF5.
    FILE:NAME chooses one array of a file.
    """
    from hsphr.files.magnification import checked_magnification
    from hsphr.importing.importer import Sources, Stated, import_capture

    if saturation is not None and not 0 < saturation < float("inf"):
        raise HsphrError(
            f"--saturation is {saturation:g}. Give the camera's full scale, in counts."
        )
    sources = Sources(
        frames=frames,
        slm_images=slm_images or [],
        mask_phase_rad=mask_phase_rad or [],
        mask_amplitude=mask_amplitude or [],
        darks=darks or [],
        reference=reference or [],
        axes=_one_of("--axes", axes, "tyx", "yxt"),
        pairing=_one_of("--pair", pair, "order", "name"),
        saturation=saturation,
        slm_levels=slm_levels,
    )
    stated = Stated(
        bench=bench,
        calibration=calibration,
        wavelengths_nm=wavelengths_nm,
        spectrum=spectrum,
        pixel_pitch_um=pixel_pitch_um,
        slm_pitch_um=slm_pitch_um,
        distance_mm=distance_mm,
        phase_depth_rad=phase_depth_rad,
        phase_wavelength_nm=phase_wavelength_nm,
        sample=sample,
        notes=notes,
        magnification=checked_magnification(magnification),
    )
    with show_progress() as progress:
        capture = import_capture(sources, stated, output, force=force, progress=progress)
    for note in (capture.description.imported or {})["notes"]:
        print(f"Note: {note}", file=sys.stderr)
    for warning in capture.description.warnings:
        print(f"Warning: {warning}", file=sys.stderr)
    count, height, width = capture.frames.shape
    print(f"{output}: {count} frame{'s' * (count != 1)} of {width} x {height} pixels")


def _one_of(flag: str, value: str | None, *choices: str) -> Any:
    if value is not None and value.lower() not in choices:
        raise HsphrError(f"{flag} is '{value}'. Give {' or '.join(choices)}.")
    return value and value.lower()
