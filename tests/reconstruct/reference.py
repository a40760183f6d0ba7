"""The physics in plain NumPy, and planted objects, sharing no code with the product."""

import numpy as np
from scipy import ndimage

from reconstruct.problem import Problem

PITCH_UM = 3.45


def propagate(field, wavelength_nm, distance_mm, pitch_um=PITCH_UM, shift=(0, 0)):
    down, across = np.meshgrid(*map(np.fft.fftfreq, field.shape), indexing="ij")
    sine2 = (down**2 + across**2) * (wavelength_nm * 1e-3 / pitch_um) ** 2
    turns = distance_mm * 1e6 / wavelength_nm * (np.sqrt(np.maximum(1 - sine2, 0)) - 1)
    turns -= shift[0] * down + shift[1] * across
    return np.fft.ifft2(np.fft.fft2(field) * np.exp(2j * np.pi * turns) * (sine2 < 1))


def centre(images, shape):
    top, left = ((images.shape[axis] - shape[axis]) // 2 for axis in (-2, -1))
    return images[..., top : top + shape[0], left : left + shape[1]]


def frames_of(field, problem):
    """On the field's own periodic grid."""
    frames = np.zeros((problem.frame_count, *field.shape[1:]))
    for t, frame in enumerate(frames):
        for k, band in enumerate(field):
            if problem.mask_phase_rad is not None:
                leak = 0 if problem.mask_leak is None else problem.mask_leak[k]
                turn = np.exp(1j * problem.mask_phase_rad[t] * problem.mask_phase_scale[k])
                band = band * (turn + leak)
            if problem.beam is not None:
                band = band * problem.beam[k % len(problem.beam)]
            geometry = problem.distance_mm[t], problem.pixel_pitch_um, problem.mask_shift_px
            wave = propagate(band, problem.wavelengths_nm[k], *geometry)
            frame += problem.source_power[k] * np.abs(wave) ** 2
    return centre(frames, problem.frame_shape)


def blobs(shape, width, rng):
    image = ndimage.gaussian_filter(rng.standard_normal(shape), width, mode="wrap")
    return (image - image.min()) / np.ptp(image)


def thin_object(nm, shape, rng):
    amplitude, phase = 0.4 + 0.6 * blobs(shape, 2, rng), 2 * blobs(shape, 3, rng)
    return amplitude * np.exp(1j * phase * (nm[0] / nm)[:, None, None])


def unrelated_bands(nm, shape, rng):
    return np.concatenate([thin_object(nm[:1], shape, rng) for _ in nm])


def small_object(nm, shape, rng):
    field = np.zeros((len(nm), *shape), complex)
    centre(field, (20, 24))[:] = thin_object(nm, (20, 24), rng)
    return field


def planted(
    scene=thin_object,
    bands=3,
    masks=12,
    shape=(48, 48),
    margin=0,
    sigma=0.005,
    photons=None,
    power=1.0,
    distance_mm=0.4,
    seed=0,
    **optics,
):
    """A problem and its truth. With a margin, the object extends past the sensor."""
    rng, nm = np.random.default_rng(seed), np.linspace(450, 650, bands)
    whole = (shape[0] + 2 * margin, shape[1] + 2 * margin)
    field = scene(nm, whole, rng)
    problem = Problem(
        frames=np.zeros((masks, *shape)),
        wavelengths_nm=nm,
        pixel_pitch_um=PITCH_UM,
        distance_mm=np.full(masks, distance_mm),
        source_power=np.ones(bands) * power,
        mask_phase_rad=rng.uniform(-2, 2, (masks, *whole)).astype(np.float32),
        mask_phase_scale=nm[0] / nm,
        periodic=not margin,
        **optics,
    )
    clean = frames_of(field, problem)
    if photons:
        problem.frames[:] = rng.poisson(clean * photons) / photons
    else:
        problem.frames[:] = clean + rng.normal(0, sigma * np.sqrt(np.mean(clean**2)), clean.shape)
    return problem, centre(field, shape)


def errors(field, truth, edge=0):
    inner = [size - 2 * edge for size in truth.shape[1:]]
    field, truth = centre(field, inner), centre(truth, inner)
    turn = np.exp(1j * np.angle((truth * field.conj()).sum((1, 2), keepdims=True)))
    return np.linalg.norm(turn * field - truth, axis=(1, 2)) / np.linalg.norm(truth, axis=(1, 2))
