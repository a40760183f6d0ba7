"""What a bench may have beyond the plain model: how to fit it, its size, and its cause."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from calibration.fitting import parameters, seeking
from calibration.fitting.levenberg_marquardt import Adjustment
from calibration.fitting.parameters import Parameter
from calibration.model import Coefficient, Model
from reconstruct.physics.pupil import PUPIL_POWERS, PUPIL_SINE

# Of the unseen frames' misfit. Chance gives a hundredth of this. On simulated benches a wrong
# effect that stood in for what the model lacks gave up to 2 %, and a rare one up to 7 %.
WORTHWHILE_GAIN, RARE_GAIN = 0.03, 0.08


@dataclass(frozen=True)
class Effect:
    name: str
    parameters: Callable[[Model, int], list[Parameter]]  # for this degree in wavelength
    size: Callable[[Model], str]
    cause: str
    # The field of the model that holds it, and how to find a start for that, if it needs one.
    sought: tuple[str, Callable[[Adjustment, seeking.Misfit], Any]] | None = None
    rare: bool = False  # fitted only if the others leave more than noise
    routine: bool = False  # a calibration through the devices always keeps it
    needs_flat: bool = False  # it shows only against a dark frame and a flat one
    below_pixel: bool = False  # it shows in the panel's diffraction orders
    least_samples: int = 0  # to an SLM pixel, for it to be modelled
    # For one that slows every reconstruction: whether it is so slight that others can stand in.
    dispensable: Callable[[Model], bool] = lambda model: False

    @property
    def least_gain(self) -> float:
        return RARE_GAIN if self.rare else WORTHWHILE_GAIN


def _span(model: Model, terms: tuple[Coefficient, ...]) -> float:
    return float(np.ptp(model.surface(terms, *(np.linspace(0, n, 17) for n in model.frame_shape))))


def _colour_span_px(model: Model) -> float:
    return float(np.hypot(np.ptp(model.response.shift_y_px), np.ptp(model.response.shift_x_px)))


def _distortion_size(model: Model, linear: bool) -> str:
    own = tuple(term for term in model.distortion if (term.y_power + term.x_power == 1) == linear)
    axes = [np.linspace(0, side - 1, 3) for side in model.frame_shape]
    bent, straight = (model.changed(distortion=terms).on_panel(*axes) for terms in (own, ()))
    return f"up to {np.hypot(*np.subtract(bent, straight)).max() * model.slm_pixel_px:.2f} pixels"


def _leak_size(model: Model) -> str:
    leak = model.response.leak_at(np.array(model.response.wavelengths_nm))
    return f"{np.mean(np.abs(leak) ** 2):.1%} of the beam"


def _astigmatism_size(model: Model) -> str:
    yy, yx, xx = np.mean(model.response.pupil_path_nm, axis=0)[:3]
    return f"{2e-6 * np.hypot(yy - xx, yx) / PUPIL_SINE**2:.3f} mm between the two foci"


def _round_the_pupil(model: Model, rows: tuple[tuple[float, ...], ...], lowest: int) -> np.ndarray:
    """The terms of this order and above, for the steepest rays that the pixels resolve."""
    angles = np.linspace(0, 2 * np.pi, 24, endpoint=False)
    y, x = parameters.steepest_ray(model) * np.array([np.sin(angles), np.cos(angles)])
    return np.mean(rows, axis=0) @ [y**i * x**j * (i + j >= lowest) for i, j in PUPIL_POWERS]


def _aberration_size(model: Model) -> str:
    path_nm = _round_the_pupil(model, model.response.pupil_path_nm, 3)
    return f"up to {np.abs(path_nm).max():.0f} nm of path for the steepest rays"


def _shading_size(model: Model) -> str:
    passed = np.exp(2 * _round_the_pupil(model, model.response.pupil_log_amplitude, 2).mean())
    return f"the steepest rays keep {passed:.0%} of their power"


def _lines_size(model: Model) -> str:
    total = 1 + sum(line.share for line in model.unstated_lines)
    return " and ".join(
        f"{line.share / total:.1%} of the light near {line.wavelength_nm:.0f} nm"
        for line in model.unstated_lines
    )


def _ghost_size(model: Model) -> str:
    assert model.ghost
    return f"{model.ghost.share:.1%} of the beam, with {model.ghost.extra_mm:.1f} mm more path"


def _curve_size(model: Model) -> str:
    assert model.camera_curve
    low, high = model.camera_curve.factor(model.camera_curve.full_scale_counts * np.array([0.1, 1]))
    return f"full scale reads {high / low - 1:+.1%} against a tenth of it"


APERTURE = Effect(
    "aperture",
    lambda model, degree: parameters.aperture(),
    lambda model: f"numerical aperture {model.aperture:.3f}",
    "an iris or the rim of a lens after the SLM",
    sought=("aperture", seeking.aperture),
    below_pixel=True,
)
FIELD_STOP = Effect(
    "field stop",
    lambda model, degree: parameters.field_stop(),
    lambda model: f"{min(model.field_stop_px or [0]):.0f} pixels outside the frame",
    "the edge of the beam or of the panel",
    sought=("field_stop_px", seeking.field_stop),
    needs_flat=True,
    below_pixel=True,
)
FOCAL_SHIFT = Effect(
    "focal shift",
    lambda model, degree: parameters.focal_shift(model, min(degree, 3)),
    lambda model: f"{np.ptp(model.response.focal_shift_mm):.3f} mm over the spectrum",
    "a relay lens, glass between the SLM and the sensor, or lines that are not quite as stated",
)
STRETCH = Effect(
    "stretch",
    lambda model, degree: parameters.strain(model),
    lambda model: _distortion_size(model, linear=True),
    "a panel that is lit at an angle, or a display that rescales its image",
)
BOW = Effect(
    "bow",
    lambda model, degree: parameters.bow(model),
    lambda model: f"{_span(model, model.wavefront_terms):.0f} nm of path across the frame",
    "a panel that is not flat, or a collimator's aberrations",
)
ASTIGMATISM = Effect(
    "astigmatism",
    lambda model, degree: parameters.pupil(model, "pupil_path_nm", parameters.ASTIGMATISM),
    _astigmatism_size,
    "a plate beam splitter, or a tilted lens, after the SLM",
)
LINE_WIDTH = Effect(
    "wide lines",
    lambda model, degree: parameters.line_width(),
    lambda model: f"{model.line_width_nm:.0f} nm at half height",
    "LEDs or wide filters. Each line is solved at three wavelengths, which takes longer",
    sought=("line_width_nm", seeking.line_width),
    rare=True,
    dispensable=lambda model: model.line_width_nm < 0.8 * seeking.LINE_WIDTHS_NM[0],
)
UNPOLARISED = Effect(
    "unpolarised light",
    lambda model, degree: parameters.faint_light("unpolarised"),
    lambda model: f"{model.unpolarised / (1 + model.unpolarised):.1%} of the beam",
    "light that is not polarised along the SLM's axis, or the SLM's flicker",
    needs_flat=True,
)
STRAY = Effect(
    "stray light",
    lambda model, degree: parameters.faint_light("stray"),
    lambda model: f"{model.stray:.1%} of the beam",
    "scatter, or light from the source that goes round the SLM",
    needs_flat=True,
)
EFFECTS = (
    # The spectrum
    LINE_WIDTH,
    Effect(
        "unstated light",
        lambda model, degree: parameters.unstated_lines(),
        _lines_size,
        "a filter that leaks, or a line that [source] does not list. It is solved for, and left "
        "out of results",
        sought=("unstated_lines", seeking.unstated_lines),
        rare=True,
    ),
    # The pupil
    APERTURE,
    FOCAL_SHIFT,
    Effect(
        "colour shift",
        lambda model, degree: parameters.colour_shift(model, min(degree, 2)),
        lambda model: f"{_colour_span_px(model):.2f} pixels over the spectrum",
        "a wedge or tilted plate, a decentred lens, or sources that are not collinear",
    ),
    ASTIGMATISM,
    Effect(
        "aberrations",
        lambda model, degree: parameters.pupil(model, "pupil_path_nm", parameters.HIGHER_ORDERS),
        _aberration_size,
        "coma, trefoil or spherical aberration of a relay after the SLM",
        rare=True,
        below_pixel=True,
    ),
    Effect(
        "pupil shading",
        lambda model, degree: parameters.pupil(model, "pupil_log_amplitude", [parameters.SPHERE]),
        _shading_size,
        "vignetting, or pixels that are less sensitive to slanting rays",
        rare=True,
    ),
    # The SLM
    Effect(
        "curve detail",
        lambda model, degree: parameters.curve(6)[3:],
        lambda model: "three more terms",
        "an SLM whose phase is far from linear in the grey level",
        routine=True,
    ),
    Effect(
        "amplitude modulation",
        lambda model, degree: parameters.amplitude_curve(),
        lambda model: f"{np.ptp(model.amplitude_by_grey):.1%} over the grey range",
        "a polariser that is turned a little, an etalon in the panel, or the SLM's flicker",
        rare=True,
    ),
    Effect(
        "unmodulated light",
        lambda model, degree: parameters.leak(model, min(degree, 1)),
        _leak_size,
        "the SLM's cover glass, or the gaps between its mirrors",
        routine=True,
    ),
    Effect(
        "uneven depth",
        lambda model, degree: parameters.uneven_depth(),
        lambda model: f"{_span(model, model.depth_terms):.1%} across the frame",
        "a liquid crystal layer of uneven thickness or temperature, or a tilted sensor",
        least_samples=1,
    ),
    Effect(
        "uneven edges",
        lambda model, degree: parameters.edge_skew(),
        lambda model: "{:.2f} SLM pixels down, {:.2f} across".format(*model.edge_skew_px),
        "the liquid crystal's pretilt, by which rising and falling edges differ",
        below_pixel=True,
        least_samples=2,
    ),
    Effect(
        "uneven crosstalk",
        lambda model, degree: parameters.uneven_crosstalk(),
        lambda model: "{:.2f} SLM pixels down, {:.2f} across".format(*model.crosstalk_yx_px),
        "fringing fields, which reach farther along the liquid crystal's axis",
        below_pixel=True,
        least_samples=2,
    ),
    Effect(
        "mirror gaps",
        lambda model, degree: parameters.gaps(model),
        lambda model: f"a fill factor of about {(1 + model.gap_orders[0]) ** -2:.0%}",
        "the gaps between the SLM's mirrors, whose first orders reach the sensor",
        below_pixel=True,
        least_samples=3,
    ),
    # The beam, and where it lands
    BOW,
    STRETCH,
    Effect(
        "colour scale",
        lambda model, degree: parameters.colour_scale(model, min(degree, 2)),
        lambda m: (
            f"{np.ptp(m.response.curvature_per_m) * m.distance_mm / 1e3:.2%} over the spectrum"
        ),
        "a collimator or a relay that is not achromatic",
        rare=True,
    ),
    Effect(
        "distortion",
        lambda model, degree: parameters.distortion(model),
        lambda model: _distortion_size(model, linear=False),
        "a relay lens, or a tilted sensor",
        rare=True,
    ),
    FIELD_STOP,
    Effect(
        "source blur",
        lambda model, degree: parameters.source_blur(),
        lambda model: f"sigma {model.source_blur_px:.2f} pixels",
        "a fibre or pinhole too wide for its collimator, wide lines, or vibration",
    ),
    # Light that does not interfere
    UNPOLARISED,
    Effect(
        "ghost",
        lambda model, degree: parameters.ghost(model),
        _ghost_size,
        "a reflection from a window, a filter or the sensor",
        sought=("ghost", seeking.ghost),
        rare=True,
    ),
    STRAY,
    # The camera
    Effect(
        "camera curve",
        lambda model, degree: parameters.camera_curve(),
        _curve_size,
        "a sensor that is not linear, or a gamma or look-up table that is left on",
        rare=True,
        needs_flat=True,
    ),
)

# These are not parameters of the fit.
FINER_GRID = (
    "sharp pixels",
    "steps between the SLM's pixels, whose orders need a finer grid. That is slower to solve; "
    "an iris that stops them would avoid it",
)
UNSTEADY = (
    "unsteady frames",
    "an SLM's flicker as a rolling shutter sees it, or vibration. A longer exposure averages both",
)
DUST = ("dust", "a lens or window before the SLM that needs cleaning")
BEAM_DETAIL = (
    "beam detail",
    "scratches or fringes before the SLM, or a beam whose shape varies with wavelength",
)
SENSOR_GAIN = ("sensor gain", "pixels of unequal gain, and fringes or dust on the sensor's window")
BEAM_PROFILE = ("beam profile", "a beam that is not much wider than the sensor")
