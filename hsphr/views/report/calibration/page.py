"""The verdict, the figures and the pictures of a calibration, put together."""

from collections.abc import Mapping
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from calibration.errors import ArraysError
from calibration.evidence import Attempt, RefusedFitError
from calibration.from_devices.verdict import GOOD_UNEXPLAINED, MOST_UNEXPLAINED
from calibration.from_frames.from_pairs import GOOD_CORRELATION, LEAST_CORRELATION
from calibration.stored import Calibration, load_calibration
from hsphr.views.assets import assemble
from hsphr.views.calibration_words import figures_of
from hsphr.views.pictures import colour_table
from hsphr.views.report import text
from hsphr.views.report.calibration import figures
from hsphr.views.report.calibration.figures import Section

MARK = b'<meta name="generator" content="hsphr calibration page">'  # as in the template
BENCH_FRAMES = (
    "Patterns that the fit did not see, with a mean of 1. A good fit leaves little but noise. "
    "Outlines point to an object, fringes that follow the pattern to a wrong wavelength or drift. "
    "Blank pixels are hot, dead or saturated."
)
RECORDED_FRAMES = (
    "The frames that fit worst, without the beam's broad shading. Each pair should look alike. "
    "An outline or rings in what is left over point to an object, or to dirt."
)
NO_FRAMES = (
    "This calibration holds no frames: earlier releases stored none. Run hsphr calibrate again to "
    "see them."
)
NO_ARRAYS = "The {} are in the .arrays.npz that belongs beside this file, which could not be read."
UNRESOLVED = "Not measured: these frames do not resolve the SLM's pixels."
EVEN_BEAM = "Taken as even: a shaped beam did not explain these frames any better."


def stored_page(path: Path) -> bytes:
    """Without its arrays a calibration cannot be used, but its curves can still be shown."""
    try:
        calibration = load_calibration(path)
    except ArraysError as error:
        return accepted_page(load_calibration(path, with_arrays=False), path.name, str(error))
    return accepted_page(calibration, path.name)


def accepted_page(calibration: Calibration, name: str, arrays_fault: str = "") -> bytes:
    model, record, summary = calibration.model, calibration.record, calibration.summary()
    quality, from_bench = record.quality, record.sensor is not None
    missing = NO_ARRAYS.format("frames, if it has any,") if arrays_fault else NO_FRAMES
    sections = [Section("frames", "Measured beside predicted", missing)]
    if calibration.samples:
        note = BENCH_FRAMES if from_bench else RECORDED_FRAMES
        sections = [figures.compared_frames(calibration.samples, model.pixel_pitch_um, note)]
    beam = figures.illumination(model, calibration.beam, calibration.gain)
    if not calibration.beam:
        note = NO_ARRAYS.format("beam's pictures") if arrays_fault else EVEN_BEAM
        beam = Section(beam.name, beam.title, note, beam.rows)
    crosstalk = Section("crosstalk", "Crosstalk", UNRESOLVED)
    if "crosstalk_px" in record.uncertainty:
        crosstalk = figures.crosstalk(model)
    verdict = "Accepted, with a warning" if quality.warnings else "Accepted"
    camera = record.camera
    return _page(
        name,
        _verdict(verdict, [_judged(from_bench, quality.unexplained, quality.correlation)])
        + text.warning_box([*filter(None, [arrays_fault]), *quality.warnings]),
        {
            "Made": _when(record.created),
            "From": f"{camera.model} {camera.serial}" if camera else "Recorded frames",
            "Frames": "{1} \u00d7 {0} pixels".format(*model.frame_shape),
            "Software": record.software,
        },
        [figures.phase_curves(model), beam, crosstalk, *sections],
        _table("figures", "Figures", figures_of(summary), "± is one standard deviation.")
        + _table("effects", "Found, and corrected for", summary["effects"], "")
        + text.SHARES_NOTE * bool(summary["effects"]),
    )


def refused_page(refusal: RefusedFitError, path: Path) -> bytes:
    attempt, model = refusal.attempt, refusal.attempt.model
    sentences = [str(refusal)]
    if path.exists():
        sentences.append(f"The earlier {path.name} is as it was. This page does not show it.")
    values = {}
    if model:
        summary: dict[str, Any] = model.model_dump() | {
            "correlation": attempt.correlation,
            "uncertainty": {},
        }
        values = figures_of(summary | {"phase_depth_rad": model.depth_rad})
    return _page(
        f"Refused fit for {path.name}",
        _verdict("Refused: no calibration was saved", sentences, "alert"),
        {"Tried": _when(datetime.now(UTC).isoformat()), "Stopped at": attempt.stage},
        _refused_sections(attempt),
        _table("figures", "The best guess", values, "Do not use these values."),
    )


def _refused_sections(attempt: Attempt) -> list[Section]:
    model, sections = attempt.model, []
    pitch_um = model.pixel_pitch_um if model else None
    if model and attempt.samples:
        note = BENCH_FRAMES if attempt.from_bench else RECORDED_FRAMES
        if attempt.from_bench and not attempt.slm_fitted:
            note = note.replace("Patterns that the fit did not see", "The first, weak patterns")
        sections.append(figures.compared_frames(attempt.samples, model.pixel_pitch_um, note))
    note = "The first frames that were given, with the brightest pixel as 1."
    if attempt.from_bench:
        note = "In counts."
    if attempt.beam and attempt.from_bench:
        note += " With a flat SLM the frame should be smooth, and a change should be only noise."
    sections.append(figures.camera_frames(attempt.frames, pitch_um, note))
    if model and attempt.beam:
        sections.append(figures.illumination(model, attempt.beam, None))
    if model and attempt.slm_fitted:
        sections.append(figures.phase_curves(model))
        sections += [figures.crosstalk(model)] if model.crosstalk_px else []
    else:
        note = "The fit stopped before it had measured the phase curves or the crosstalk."
        sections.append(Section("phase", "The SLM's phase", note))
    return sections


def _judged(from_bench: bool, unexplained: float, correlation: float) -> str:
    if from_bench:
        return (
            f"The model leaves {unexplained:.2%} of the frames' contrast unexplained, beyond their "
            f"noise. Under {GOOD_UNEXPLAINED:.1%} is good, and over {MOST_UNEXPLAINED:.0%} is "
            "refused."
        )
    return (
        f"The model correlates with the worst frame at {correlation:.3f}. From "
        f"{GOOD_CORRELATION} is good, and under {LEAST_CORRELATION} is refused."
    )


def _when(created: str) -> str:
    try:
        return f"{datetime.fromisoformat(created).astimezone(UTC):%Y-%m-%d %H:%M} UTC"
    except ValueError:
        return created


def _verdict(heading: str, sentences: list[str], kind: str = "") -> str:
    body = "".join(f"<p>{text.plain(sentence, 4000)}</p>" for sentence in sentences)
    return f'<section id="verdict" class="{kind}"><h2>{heading}</h2>{body}</section>'


def _table(name: str, title: str, values: Mapping[str, str], note: str) -> str:
    if not values:
        return ""
    rows = text.table(text.typeset(values), "")
    return f'<section id="{name}"><h2>{title}</h2>{rows}<p class="note">{note}</p></section>'


def _page(
    title: str, verdict: str, facts: Mapping[str, str], sections: list[Section], tables: str
) -> bytes:
    markup = []
    for section in sections:
        markup.append(f'<section id="{section.name}"><h2>{text.plain(section.title)}</h2>')
        markup.append(f'<p class="note lead">{text.plain(section.note)}</p>')
        for caption, row in section.rows:
            markup.append(f'<p class="caption">{text.plain(caption, 600)}</p>')
            markup.append(f'<div class="columns{" four" * (len(row) == 4)}">')
            markup += [
                f"<figure><h3>{text.plain(each['title'], 300)}</h3></figure>" for each in row
            ]
            markup.append("</div>")
        markup.append("</section>")
    data = {
        "figures": [each for section in sections for _, row in section.rows for each in row],
        "maps": {name: colour_table(name) for name in ("gray", "viridis", "RdBu_r")},
    }
    return assemble(
        "report/assets/calibration.html",
        ("report/assets/report.css",),
        tuple(f"report/assets/{name}.js" for name in ("views", "colour_bar", "calibration")),
        title=text.plain(title, 300),
        verdict=verdict,
        facts=text.cards(facts),
        sections="".join(markup),
        tables=tables,
        data=text.script_data(data),
    )
