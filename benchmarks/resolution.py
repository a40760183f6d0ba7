"""A bar target on several benches: the resolution that it shows, the result's, and the plan's.

python -m benchmarks.resolution [NAME...]
"""

import sys
from dataclasses import dataclass

import numpy as np
from scipy import fft, optimize

import hsphr
from instrument.devices import SlmState
from instrument.masks import make_mask
from instrument.optics import Optics
from reconstruct.analysis.resolution import rim_px
from reconstruct.methods import solve
from reconstruct.problem import Problem
from reconstruct.settings import Settings
from simulators.scoring import field_errors

FINE, DRAWN = 2, 8  # light is traced, and bars are drawn, with so many to a pixel
STEP = 2**0.25  # from one group's half-period to the next
BAR_AMPLITUDE = 0.3


@dataclass(frozen=True)
class Bench:
    distance_mm: float = 2.5
    aperture: float | None = None  # numerical, of a relay after the SLM
    lines_nm: tuple[float, ...] = (470, 560, 650)
    masks: int = 17
    photons: float = 1500  # in the mean pixel
    upsample: int = 1
    sensor_px: int = 128
    finest_px: float = 0.7  # the half-period of the finest group of bars
    groups: int = 8
    pitch_um: float = 3.45


BENCHES = {
    "upsampled": Bench(1.5, masks=32, upsample=2, sensor_px=96, finest_px=0.42),
    "small-pixels": Bench(1.2, pitch_um=2.2),
    "wide": Bench(),
    "everyday": Bench(4.3, 0.07, (470, 530, 590, 650), 20),
    "far": Bench(12.0, finest_px=1.0, groups=7),
    "narrow": Bench(4.3, 0.035, finest_px=1.0, groups=7),
    "narrowest": Bench(4.3, 0.018, sensor_px=160, finest_px=1.4, groups=7),
    "dim": Bench(photons=3, finest_px=0.85),
}


@dataclass(frozen=True)
class Group:
    """Three bars in a square, in the camera's pixels."""

    half_period: float
    top: float
    left: float
    upright: bool


def target(bench: Bench) -> list[Group]:
    """Two rows of groups, each group once upright and once lying."""
    half_periods = bench.finest_px * STEP ** np.arange(bench.groups)
    sides, groups = 5 * half_periods, []
    rows = [np.arange(first, bench.groups, 2) for first in (0, 1)]
    top = (bench.sensor_px - sum(2 * (sides[row].max() + 4) for row in rows)) / 2
    for row, upright in ((row, upright) for row in rows for upright in (True, False)):
        left = (bench.sensor_px - (sides[row] + 4).sum()) / 2
        for index in row:
            groups.append(Group(half_periods[index], top + 2, left + 2, upright))
            left += sides[index] + 4
        top += sides[row].max() + 4
    return groups


def _centres(side_px: int, samples: int, margin_px: int = 0) -> np.ndarray:
    return (np.arange((side_px + 2 * margin_px) * samples) + 0.5) / samples - margin_px


def _drawn(bench: Bench, margin_px: int) -> np.ndarray:
    at = _centres(bench.sensor_px, DRAWN, margin_px)

    def covered(start: float, width: float) -> np.ndarray:
        return np.clip(DRAWN * (width / 2 - np.abs(at - start - width / 2)) + 0.5, 0, 1)

    image = np.ones((len(at), len(at)), np.float32)
    for group in target(bench):
        width = group.half_period
        across, along = (group.left, group.top) if group.upright else (group.top, group.left)
        bars = sum(covered(across + 2 * bar * width, width) for bar in range(3))
        shape = np.outer(covered(along, 5 * width), bars)
        image -= (1 - BAR_AMPLITUDE) * (shape if group.upright else shape.T)
    return image


def _resampled(image: np.ndarray, have: int, want: int) -> np.ndarray:
    """From so many samples across a pixel to so many, by cutting or padding the spectrum."""
    side = len(image) * want // have
    index = np.rint(fft.fftfreq(kept := min(side, len(image))) * kept).astype(int)
    ramp = np.exp(1j * np.pi * index / len(image) * (have / want - 1))
    spectrum = np.zeros((side, side), np.complex64)
    spectrum[np.ix_(index, index)] = fft.fft2(image, norm="forward")[np.ix_(index, index)]
    spectrum[np.ix_(index, index)] *= np.outer(ramp, ramp)
    return fft.ifft2(spectrum, norm="forward")


def optics_of(bench: Bench) -> Optics:
    return Optics(
        distance_mm=bench.distance_mm,
        pixel_pitch_um=bench.pitch_um,
        slm_pitch_um=8.0,
        phase_wavelength_nm=633.0,
        wavelengths_nm=bench.lines_nm,
        power=(1.0,) * len(bench.lines_nm),
    )


def record(bench: Bench) -> Problem:
    """Behind the product's smooth masks, on pixels that gather light over all their area."""
    side, nm, optics = bench.sensor_px, np.array(bench.lines_nm, float), optics_of(bench)
    margin = side // 2
    panel = (round(2 * side * bench.pitch_um / optics.slm_pitch_um),) * 2
    greys = [
        make_mask("smooth", index, optics=optics, slm=SlmState("", panel))
        for index in range(bench.masks)
    ]

    def masks_rad(samples: int) -> np.ndarray:
        phases = (np.array(optics.phase_rad)[-1] * grey / 255 for grey in greys)
        return np.array([_resampled(p, panel[0], 2 * side * samples).real for p in phases])

    field, masks = _resampled(_drawn(bench, margin), DRAWN, FINE), masks_rad(FINE)
    cycles_um = fft.fftfreq(len(field), bench.pitch_um / FINE)
    # Steeper light would wrap round onto the sensor. It misses the sensor in any case.
    widest = 1.4 * margin * bench.pitch_um / (1e3 * bench.distance_mm)
    light, inner = np.zeros((bench.masks, side, side)), slice(margin * FINE, -margin * FINE)
    for wavelength_um in nm / 1000:
        sines = wavelength_um * np.hypot(cycles_um[:, None], cycles_um)
        turns = np.sqrt(1 - sines**2) * 1e3 * bench.distance_mm / wavelength_um
        transfer = np.exp(2j * np.pi * turns).astype(np.complex64)
        for stop in filter(None, (bench.aperture, 1.4 * widest)):
            transfer *= np.clip(0.5 + 10 * (1 - sines / stop), 0, 1)
        for frame, mask in zip(light, masks * np.float32(0.633 / wavelength_um), strict=True):
            wave = fft.ifft2(fft.fft2(field * np.exp(1j * mask)) * transfer)[inner, inner]
            frame += (np.abs(wave) ** 2).reshape(side, FINE, side, FINE).mean((1, 3))
    power = bench.photons / len(nm)
    return Problem(
        frames=np.random.default_rng(0).poisson(power * light).astype(np.float32),
        wavelengths_nm=nm,
        pixel_pitch_um=bench.pitch_um,
        distance_mm=np.full(bench.masks, bench.distance_mm),
        source_power=np.full(len(nm), power),
        mask_phase_rad=masks_rad(bench.upsample),
        mask_phase_scale=633 / nm,
        oversampling=bench.upsample,
        upsample=bench.upsample,
        aperture=min(bench.aperture or 1, 1.4 * widest),
        pixel_fill=1.0,
        noise_gain=1.0,
    )


def contrasts(bench: Bench, field: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each half-period in um, and the share of its bars' fundamental that the field has."""
    level = field / np.exp(1j * np.angle(field.sum((1, 2), keepdims=True)))
    found, true = _resampled(level.mean(0), bench.upsample, DRAWN).real, _drawn(bench, 0)
    at, shares = _centres(bench.sensor_px, DRAWN), {}
    for group in target(bench):
        width = group.half_period
        across, along = (group.left, group.top) if group.upright else (group.top, group.left)
        from_middle = (at - across) / width - 2.5
        wave = np.cos(np.pi * from_middle) * (np.abs(from_middle) < 2)  # two whole periods
        weights = np.outer(np.abs((at - along) / width - 2.5) < 2, wave)
        weights = weights if group.upright else weights.T
        share = np.vdot(weights, found - 1) / np.vdot(weights, true - 1)
        shares.setdefault(width * bench.pitch_um, []).append(share)
    return np.array(sorted(shares)), np.array([np.mean(shares[um]) for um in sorted(shares)])


def shown_resolution_um(bench: Bench, field: np.ndarray) -> float:
    """Where the nearest rising curve crosses a half: noise scatters each group's contrast."""
    half_periods, contrast = contrasts(bench, field)
    return float(np.interp(0.5, optimize.isotonic_regression(contrast).x, half_periods))


def true_error(bench: Bench, problem: Problem, field: np.ndarray) -> float:
    truth = _resampled(_drawn(bench, 0), DRAWN, bench.upsample)
    rim = rim_px(problem)[0] * bench.upsample
    return float(field_errors(field, np.broadcast_to(truth, field.shape), rim).mean())


def planned_resolution_um(bench: Bench) -> float:
    relay = {"aperture_na": bench.aperture} if bench.aperture else {}
    roi = {"width": bench.sensor_px, "height": bench.sensor_px}
    tables = {
        "camera": {"driver": "genicam", "pixel_pitch_um": bench.pitch_um, "roi": roi},
        "slm": {"driver": "unbought:Slm", "pixel_pitch_um": 8.0, "phase_wavelength_nm": 633},
        "light": {"driver": "sc10"},
        "source": {"wavelengths_nm": list(bench.lines_nm)},
        "geometry": {"distance_mm": bench.distance_mm, **relay},
        "masks": {"count": bench.masks},
    }
    return float(hsphr.plan(tables)["resolution_um"])


def main(names: list[str]) -> None:
    print("| Bench | Bars (um) | Stated | Planned | Error (expected) |")
    for name in names or BENCHES:
        bench = BENCHES[name]
        solution = solve(problem := record(bench), Settings())
        chosen = solution.fit.chosen
        print(
            f"| `{name}` | {shown_resolution_um(bench, solution.field):.2f} "
            f"| {chosen['resolution_um']:.2f} | {planned_resolution_um(bench):.2f} "
            f"| {true_error(bench, problem, solution.field):.3f} "
            f"({chosen['expected_error']:.3f}) |",
            flush=True,
        )


if __name__ == "__main__":
    main(sys.argv[1:])
