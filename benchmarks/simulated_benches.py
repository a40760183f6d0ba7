"""Simulated benches with known flaws, and how far a calibration lies from them."""

from dataclasses import dataclass

import numpy as np

from calibration.model import Model, stated_model
from instrument.optics import Optics
from instrument.planning import source_steps
from simulators.bench import DEMO_OPTICS, SimulatedBench
from simulators.virtual.truth import Truth

_NM = np.linspace(450, 650, 41)
CONTINUUM = DEMO_OPTICS.model_copy(
    update={
        "wavelengths_nm": tuple(_NM.tolist()),
        "power": tuple((0.4 + np.exp(-(((_NM - 570) / 60) ** 2))).tolist()),
        "continuous": True,
        "bands": 6,
    }
)


@dataclass(frozen=True)
class Errors:
    distance: float  # relative
    placement_px: float  # the largest over the frame
    phase_rad: float  # rms over grey levels and wavelengths
    power: float  # of each band's share of the light, relative, rms


def errors(model: Model, truth: Truth) -> Errors:
    """Against the collimated bench that gives the same frames; a constant phase does not count."""
    true = true_model(truth)
    axes = [np.linspace(0, side - 1, 17) for side in model.frame_shape]
    apart = np.subtract(model.on_panel(*axes), true.on_panel(*axes))
    nm = source_steps(truth.stated).wavelengths_nm
    phase = np.outer(model.response.scale_at(nm), model.phase_table(256))
    phase -= np.outer(truth.phase_scale(nm), truth.curve_rad(np.linspace(0, 1, 256)))
    power = model.response.efficiency_at(nm) / true.response.efficiency_at(nm)
    return Errors(
        distance=model.distance_mm / truth.seen_distance_mm - 1,
        placement_px=float(np.hypot(*apart).max() * true.slm_pixel_px),
        phase_rad=float(np.sqrt(phase.var(axis=1).mean())),
        power=float(power.std() / power.mean()),
    )


def true_model(truth: Truth) -> Model:
    stated, hidden = truth.stated, truth.options
    model = stated_model(stated, hidden.camera_shape, truth.slm_shape)
    nm = np.array(model.response.wavelengths_nm)
    leak = np.array([rest / modulated for modulated, rest in map(truth.shares, nm)])
    lines, power = truth.spectrum()
    efficiency = np.interp(nm, lines, power / np.interp(lines, stated.wavelengths_nm, stated.power))
    return model.with_matrix(truth.to_panel()[0] / truth.shadow).changed(
        distance_mm=truth.seen_distance_mm,
        shift_y_px=(stated.shift_y_px + hidden.shift_y_px) * truth.shadow,
        shift_x_px=(stated.shift_x_px + hidden.shift_x_px) * truth.shadow,
        crosstalk_px=truth.crosstalk_px,
        phase_rad=truth.curve_rad(np.linspace(0, 1, 256)),
        response=model.response.changed(
            phase_scale=truth.phase_scale(nm),
            unmodulated_real=leak.real,
            unmodulated_imaginary=leak.imag,
            efficiency=efficiency / efficiency.mean(),
        ),
    )


def random_bench(seed: int) -> SimulatedBench:
    """The guess is 20 % off in distance, 3 degrees and 50 pixels off, and flipped at random."""
    rng = np.random.default_rng([7, seed])
    optics: Optics = CONTINUUM if seed % 4 == 3 else DEMO_OPTICS
    direction = rng.uniform(0, 2 * np.pi)
    options = SimulatedBench.Options(
        seed=seed,
        camera_shape=[(128, 128), (144, 176), (256, 320)][seed % 3],
        tunable=seed % 5 == 4,
        distance_factor=1 / rng.choice([0.8, 1.2]),
        magnification_factor=rng.uniform(0.9, 1.1),
        flip_x=rng.random() < 0.5,
        flip_y=rng.random() < 0.5,
        rotation_deg=rng.choice([-3, 3]),
        shift_x_px=50 * np.cos(direction),
        shift_y_px=50 * np.sin(direction),
        depth_factor=rng.uniform(0.75, 1.25) * rng.choice([1, 1, -1]),
        curve_bend=rng.uniform(-0.6, 0.6),
        dispersion=rng.uniform(0.05, 0.25),
        crosstalk_px=rng.uniform(0.25, 0.6),
        unmodulated_share=rng.uniform(0.002, 0.04),
        beam_unevenness=rng.uniform(0.1, 0.5),
        beam_curvature_per_m=rng.uniform(-2, 2),
        spectrum_error=rng.uniform(0.1, 0.5),
    )
    bench = SimulatedBench(optics.model_copy(update={"distance_mm": rng.uniform(2, 5)}), options)
    bench.object_in = False
    return bench
