"""One selection of ImageJ, through roifile."""

import logging
from typing import Any

import numpy as np

from hsphr.quantify.outlines.outline import Outline
from reconstruct.numerics.stacks import Array

SIGNATURE = b"Iout"
_CORNERS = 720  # of a curve; on a radius of 1000 pixels it is then true to a hundredth of one

logging.getLogger("roifile").addHandler(logging.NullHandler())


def imagej_outline(data: bytes) -> Outline:
    from roifile import ImagejRoi

    roi = ImagejRoi.frombytes(data)
    # A hyperstack counts its time points apart; a plain stack has only its planes. Both from 1.
    plane = roi.t_position or roi.position
    return Outline([_rings(roi)], plane - 1 if plane > 0 else None)


def _rings(roi: Any) -> list[Array]:
    from roifile import ROI_OPTIONS, ROI_SUBTYPE, ROI_TYPE

    if roi.subtype in (ROI_SUBTYPE.TEXT, ROI_SUBTYPE.IMAGE):
        return []
    if roi.composite:
        return [np.array(ring, float) for ring in roi.coordinates(multi=True) if len(ring)]
    if roi.roitype in (ROI_TYPE.RECT, ROI_TYPE.OVAL):
        corner, size = (roi.left, roi.top), np.array([roi.right - roi.left, roi.bottom - roi.top])
        arcs = size if roi.roitype == ROI_TYPE.OVAL else np.minimum(roi.rounded_rect_arc_size, size)
        return [corner + _rounded_rectangle(size, arcs)]
    if roi.roitype not in (ROI_TYPE.POLYGON, ROI_TYPE.FREEHAND, ROI_TYPE.TRACED):
        return []
    corners = np.array(roi.coordinates(), float)
    if len(corners) < 3:
        return []
    return [_spline(corners) if roi.options & ROI_OPTIONS.SPLINE_FIT else corners]


def _rounded_rectangle(size: Array, arcs: Array) -> Array:
    """Its corners are the quarters of an ellipse whose width and height are `arcs`."""
    angles = 2 * np.pi * (np.arange(_CORNERS) + 0.5) / _CORNERS
    circle = np.column_stack([np.cos(angles), np.sin(angles)])
    return (size + np.sign(circle) * (size - arcs) + circle * arcs) / 2


def _spline(nodes: Array) -> Array:
    """Only the nodes are stored. ImageJ spaces them by the root of their distances."""
    from scipy.interpolate import CubicSpline

    closed = np.vstack([nodes, nodes[:1]])
    steps = np.sqrt(np.hypot(*np.diff(closed, axis=0).T)).clip(1e-3)
    places = np.concatenate([[0], np.cumsum(steps)])
    count = max(_CORNERS, 4 * len(nodes))
    return CubicSpline(places, closed, bc_type="periodic")(np.linspace(0, places[-1], count))
