"""GeoJSON. QuPath's is in pixels from the image's corner, and names a geometry's `plane`."""

import json
from collections.abc import Iterator
from typing import Any

import numpy as np

from hsphr.quantify.outlines.outline import Outline
from reconstruct.numerics.stacks import Array

_WITHOUT_AREA = ("Point", "MultiPoint", "LineString", "MultiLineString")


def geojson_outlines(text: str) -> list[Outline]:
    """One for each feature. Of a QuPath cell that is the whole cell, not its nucleus."""
    try:
        return list(_outlines(json.loads(text)))
    except KeyError as error:
        raise ValueError(f"an object has no {error}") from error


def _outlines(node: Any) -> Iterator[Outline]:
    if isinstance(node, list) or node["type"] == "FeatureCollection":
        for feature in node if isinstance(node, list) else node["features"]:
            yield from _outlines(feature)
    elif geometry := node["geometry"] if node["type"] == "Feature" else node:
        # QuPath leaves out the plane if it is the first.
        yield Outline(_polygons(geometry), int((geometry.get("plane") or {}).get("t") or 0))
    else:
        yield Outline([])


def _polygons(geometry: Any) -> list[list[Array]]:
    kind = geometry["type"]
    if kind in _WITHOUT_AREA:
        return []
    if kind == "GeometryCollection":
        return [polygon for part in geometry["geometries"] for polygon in _polygons(part)]
    if kind not in ("Polygon", "MultiPolygon"):
        raise ValueError(f"'{kind}' is no geometry")
    polygons = [geometry["coordinates"]] if kind == "Polygon" else geometry["coordinates"]
    return [[np.array(ring, float)[:, :2] for ring in polygon if ring] for polygon in polygons]
