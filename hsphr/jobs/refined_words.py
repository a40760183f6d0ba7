"""What was found from the frames themselves, and its likely cause on the bench: a line for each."""

from typing import Any

import numpy as np

# Less is not worth a line: a depth or a glow as a share, and a blur's variance in square pixels.
LEAST_SHARE, LEAST_BLUR_PX2 = 0.001, 0.005


def refined_lines(refined: dict[str, Any]) -> list[str]:
    return _of_optics(refined) + _of_frames(refined) + _of_rows(refined)


def _of_optics(refined: dict[str, Any]) -> list[str]:
    lines = []
    if "distance_mm" in refined:
        found, factor = refined["distance_mm"], refined["distance_factor"]
        lines.append(f"distance: {found:.5g} mm, from {found / factor:.5g} ({factor - 1:+z.2%})")
    if "mask_depth_factor" in refined:
        lines.append(f"mask depth: {refined['mask_depth_factor']:.3f} times the stated")
    if "mask_shift_px" in refined:
        down, right = refined["mask_shift_px"]
        lines.append(f"mask position: {down:+z.2f} pixels down, {right:+z.2f} right")
    if turned := refined.get("mask_rotation_deg"):
        lines.append(f"mask rotation: {turned:+z.3f} degrees anticlockwise")
    if (size := refined.get("mask_magnification", 1)) != 1:
        lines.append(f"mask magnification: {size:.4f} times the stated")
    return lines


def _of_frames(refined: dict[str, Any]) -> list[str]:
    lines = []
    if power := refined.get("frame_power"):
        lines.append(f"power of the frames: {min(power):.3f} to {max(power):.3f} of their mean")
    if by_band := refined.get("band_power"):
        lines.append(f"power of each band: varies by up to {np.std(by_band, 0).max():.1%} rms")
    if shifts := refined.get("frame_shift_px"):
        down, across = np.ptp(shifts, axis=0)
        lines.append(f"position of the frames: spans {down:.2f} pixels down, {across:.2f} across")
    depth, blur, glow = (
        np.array(refined.get(name, [steady]))
        for name, steady in (("frame_depth", 1), ("frame_blur_px2", 0), ("frame_glow", 0))
    )
    # Frames that differ leave their mean off by chance.
    if abs(depth.mean() - 1) > max(depth.std(), LEAST_SHARE):
        lines.append(
            f"phase depth: {depth.mean() - 1:+.1%} in all frames (likely the SLM's temperature)"
        )
    if depth.std() > LEAST_SHARE:
        lines.append(f"phase depth by frame: {depth.std():.1%} rms (likely the SLM's flicker)")
    if blur.max() > LEAST_BLUR_PX2:
        lines.append(f"blur: up to {np.sqrt(blur.max()):.2f} pixels rms (likely vibration)")
    if np.abs(glow).max() > LEAST_SHARE:
        span = f"{glow.min():+z.1%}" + f" to {glow.max():+z.1%}" * bool(np.ptp(glow))
        cause = "room light" if np.ptp(glow) else "stray light, or a changed dark level"
        lines.append(f"glow: {span} of the frames' mean (likely {cause})")
    if motion := refined.get("object_motion_px"):
        lines.append(
            f"motion: the object moved by about {motion:.1f} camera pixels (likely alive, or a "
            "creeping stage), and is shown as at the middle frame"
        )
    return lines


def _of_rows(refined: dict[str, Any]) -> list[str]:
    kinds = {
        "row_depth_rms": ("phase depth", "the SLM's flicker under a rolling shutter"),
        "row_power_rms": ("power", "the source's flicker under a rolling shutter"),
        "row_offset_rms": ("offset", "the camera's row noise, or room light"),
    }
    return [
        f"{name} by row: {refined[key]:.1%} rms (likely {cause})"
        for key, (name, cause) in kinds.items()
        if refined.get(key, 0) > LEAST_SHARE
    ]
