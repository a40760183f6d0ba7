"""The bench in a reader's words, and a paragraph of methods. Neither says what was not recorded."""

import re

import numpy as np

from hsphr.files.result import ResultRecord, description_of
from hsphr.views.calibration_words import figures_of
from hsphr.views.report import accuracy, text
from reconstruct.analysis.region_numbers import REFRACTION_INCREMENT_ML_G

PAPER = (
    'V. Katkovnik, I. Shevkunov and K. Egiazarian, "ADMM and spectral proximity operators in '
    'hyperspectral broadband phase retrieval for quantitative phase imaging", arXiv:2105.07891 '
    "(2021)."
)
DRY_MASS_PAPER = (
    'R. Barer, "Interference microscopy and mass determination", Nature 169, 366-367 (1952).'
)
SOLVERS = {
    "auto": "its default method, which fits the frames under a prior learnt from them",
    "hsphr": "its implementation of the ADMM method of [1]",
}
MOST_LISTED_BANDS = 8
# Each effect's share is of another misfit, that of the model without it, so they do not add up.
SHARE_OF_MISFIT = re.compile(r"; explains \S+ of the misfit")


def bench_words(result: ResultRecord) -> str:
    """As HTML."""
    recorded, summary = description_of(result).acquisition, result.calibration or {}
    rows = {
        "Camera": recorded.get("camera"),
        "SLM": recorded.get("slm"),
        "Light": recorded.get("light"),
        "Frames": recorded.get("frames"),
        "Exposure": _exposure(result),
        "Distance": _distance(result),
        **figures_of({"uncertainty": {}, **summary}),
    }
    said = text.table(text.typeset({k: str(v) for k, v in rows.items() if v}), "")
    if not summary:
        return said + '<p class="note">No calibration was used: the optics are as stated.</p>'
    effects = {
        name.capitalize(): SHARE_OF_MISFIT.sub("", str(words))
        for name, words in (summary.get("effects") or {}).items()
    }
    if effects:
        said += "<h3>Found by the calibration, and corrected for</h3>"
        said += text.table(text.typeset(effects), "")
    return said


def methods_words(result: ResultRecord, has_masses: bool) -> str:
    """The paragraph and its references, as HTML."""
    sentences = [
        "Amplitude and phase were measured by hyperspectral phase retrieval from diffraction "
        "patterns [1].",
        *_recording(result),
        _solving(result),
        *_corrections(result),
        *_accuracy(result),
    ]
    if has_masses:
        sentences.append(
            "Dry mass is the optical path summed over each cell, against the background round it, "
            f"divided by a refraction increment of {REFRACTION_INCREMENT_ML_G:g} ml/g [2]."
        )
    references = [f"[1] {PAPER}", *[f"[2] {DRY_MASS_PAPER}"] * has_masses]
    return "".join(f"<p>{text.plain(each)}</p>" for each in (" ".join(sentences), *references))


def _recording(result: ResultRecord) -> list[str]:
    recorded, summary = description_of(result).acquisition, result.calibration or {}
    count, distance = recorded.get("frames"), _distance(result)
    pitch_um = recorded.get("camera_pitch_um") or summary.get("pixel_pitch_um")
    camera = "A camera" + _details(recorded.get("camera"), pitch_um and f"{pitch_um:.3g} µm pixels")
    exposure = _details(_exposure(result))
    said = []
    if recorded.get("slm") or summary:
        said.append(
            f"Light from the source{_details(recorded.get('light'))} passed through the sample to "
            f"a spatial light modulator{_details(recorded.get('slm'))}, which showed "
            f"{count or 'a sequence of'} phase masks."
        )
        where = f"{distance} behind it" if distance else "behind it"
        said.append(f"{camera} {where} recorded one pattern for each mask{exposure}.")
    elif count:
        patterns = "one pattern" if count == 1 else f"{count} patterns"
        said.append(f"{camera} recorded {patterns} at a distance of {distance}.")
    if result.magnification != 1:
        aperture = _details((na := recorded.get("objective_na")) and f"NA {na:g}")
        said.append(f"An objective{aperture} magnified the sample {result.magnification:g} times.")
    if summary:
        said.append("The geometry and the modulator's phase were calibrated without the sample.")
    return said


def _solving(result: ResultRecord) -> str:
    count, height, width = result.shape
    nm = np.sort(result.wavelengths_nm)
    bands = f"{count} wavelengths from {nm[0]:.4g} to {nm[-1]:.4g} nm"
    if count <= MOST_LISTED_BANDS:
        *others, last = (f"{each:.4g}" for each in nm)
        bands = f"{', '.join(others)} and {last} nm" if others else f"{last} nm"
    finer = f" ({result.upsample} across a camera pixel)" * (result.upsample > 1)
    solver = SOLVERS.get(result.settings.get("method", ""))
    if solver and (own := result.fit.chosen.get("denoiser")):
        solver += f", with the denoiser {own}"
    return (
        f"The complex transmittance at {bands} was reconstructed on {width} \u00d7 {height} "
        f"samples, {result.pixel_pitch_um:.4g} µm apart at the object{finer}, with "
        f"{description_of(result).software}" + (f", by {solver}." if solver else ".")
    )


def _corrections(result: ResultRecord) -> list[str]:
    said = []
    if result.settings.get("refine"):
        said.append("The optics were refined on the sample's own frames.")
    if gap_mm := result.corrections.get("refocus", {}).get("gap_mm"):
        length = f"{abs(gap_mm):.3g} mm" if abs(gap_mm) >= 0.1 else f"{1e3 * abs(gap_mm):.3g} µm"
        said.append(f"The field was refocused by {length}, by its angular spectrum.")
    if result.corrections.get("flatten"):
        said.append("The tilt of the clear background was subtracted.")
    return said


def _accuracy(result: ResultRecord) -> list[str]:
    phrases = {
        "Resolution": "a resolution of {} (the half-period at which half of the contrast is left)",
        "Expected error": "an rms error of the field of {}, apart from detail not in the frames",
    }
    stated = [phrases[label].format(words) for label, words in accuracy.figures(result).items()]
    return [f"The software estimated {' and '.join(stated)}."] if stated else []


def _distance(result: ResultRecord) -> str:
    calibrated = (result.calibration or {}).get("distance_mm")
    ends = description_of(result).acquisition.get("distance_mm") or [calibrated]
    words = " to ".join(dict.fromkeys(f"{end:.4g}" for end in ends if end is not None))
    return words and f"{words} mm"


def _exposure(result: ResultRecord) -> str:
    recorded = description_of(result).acquisition
    if not (exposure_ms := recorded.get("exposure_ms")):
        return ""
    count = recorded.get("average", 1)
    each = f"the mean of {count} exposures" if count > 1 else "one exposure"
    return f"{each} of {exposure_ms:.3g} ms"


def _details(*details: object) -> str:
    known = [text.cut(str(detail), 200) for detail in details if detail]
    return f" ({'; '.join(known)})" if known else ""
