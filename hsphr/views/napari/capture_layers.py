"""A capture's frames and masks, under one slider."""

from dataclasses import replace

import numpy as np

from hsphr.errors import HsphrError
from hsphr.files.lazy_images import LazyImages
from hsphr.files.recording import CaptureRecord
from hsphr.views.napari.layers import Layer, Scene, notify
from hsphr.views.pictures import percentile

SAMPLED_ROWS = 8


def capture_layers(capture: CaptureRecord, title: str) -> list[Layer]:
    frames = capture.frames
    if not len(frames):
        raise HsphrError(f"{capture.path} has no frame to show. {' '.join(capture.warnings)}")
    metadata = {
        "sample": capture.sample,
        "notes": capture.notes,
        "wavelengths_nm": capture.wavelengths_nm.tolist(),
        "warnings": capture.warnings,
    }
    pitch_um = capture.pixel_pitch_um / capture.magnification  # so that it lies under its result
    scene = Scene(title, ("mask",), frames.shape[1:], pitch_um, metadata=metadata)
    layers = [scene.image("frames", frames, colormap="gray", contrast_limits=_range(frames))]
    masks = {
        "masks": capture.masks,
        "mask phase (rad)": capture.mask_phase_rad,
        "mask amplitude": capture.mask_amplitude,
    }
    for name, images in masks.items():
        if images:
            shown = {"colormap": "gray", "contrast_limits": _range(images), "visible": False}
            for_each_frame = _repeated(images, len(frames)) if len(images) == 1 else images
            layers.append(_centred(scene, images, capture).image(name, for_each_frame, **shown))
    notify(capture.warnings)
    return layers + scene.warnings({(): capture.warnings})


def _centred(scene: Scene, masks: LazyImages, capture: CaptureRecord) -> Scene:
    """As they were sent, at their own pitch: not flipped, turned or shifted."""
    pitch_um = capture.mask_pitch_um / capture.magnification
    origin_um = tuple(
        ((frame - 1) * scene.pitch_um - (mask - 1) * pitch_um) / 2
        for frame, mask in zip(scene.shape, masks.shape[1:], strict=True)
    )
    return replace(scene, pitch_um=pitch_um, origin_um=origin_um)


def _repeated(image: LazyImages, count: int) -> LazyImages:
    return LazyImages((count, *image.shape[1:]), image.dtype, lambda _, ys, xs: image[0, ys, xs])


def _range(images: LazyImages) -> tuple[float, float]:
    """Of a few rows of the first image."""
    rows = np.linspace(0, images.shape[1], SAMPLED_ROWS + 2)[1:-1].astype(int)
    sample = np.array([images[0, row] for row in rows], float)
    low, high = min(percentile(sample, 0.1), 0.0), percentile(sample, 99.9)
    return low, high if high > low else low + 1
