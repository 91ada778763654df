"""A city from a GeoJSON file of OpenStreetMap buildings, as OSMnx and Overpass export it."""

import hashlib
import json
import re
from collections import Counter
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import shapely
from shapely.errors import GEOSException
from shapely.geometry import shape

from uav_beam_env.channel.deployment import BuiltInSource
from uav_beam_env.config.errors import InputError
from uav_beam_env.config.model import Config
from uav_beam_env.config.trajectory import MAP_MARGIN_M
from uav_beam_env.storage.files import read_bytes

MAX_FILE_BYTES, MAX_SIDE_M = 100 * 2**20, 50_000
CELL_M, LEVEL_M, DEFAULT_HEIGHT_M = 2.0, 3.0, 15.0
_METRES_PER_DEGREE, _METRES_PER_FOOT = 111_195, 0.3048
_NUMBER = re.compile(r"\s*(\d*[.,]?\d+)\s*(f|')?", re.IGNORECASE)  # 12, 12.5 m, 12,5 or 40 ft


class Buildings(NamedTuple):
    """A file's footprints, in metres east and north of the centre of their bounding box."""

    footprints: np.ndarray  # (N,) shapely polygons and multipolygons
    heights: list[float]
    summary: str


def read_buildings(path: Path) -> Buildings:
    """Read a GeoJSON file. Every polygon is a building, and other features are skipped."""
    data, footprints, heights, kinds = read_bytes(path, MAX_FILE_BYTES), [], [], Counter[str]()
    try:
        features = json.loads(data)["features"]
        for feature in features:
            geometry = feature["geometry"] or {}
            if geometry.get("type") in ("Polygon", "MultiPolygon") and geometry["coordinates"]:
                height, kind = _height(feature.get("properties") or {})
                footprints.append(shape(geometry))
                heights.append(height)
                kinds[kind] += 1
    except (
        ValueError,
        LookupError,
        TypeError,
        AttributeError,
        RecursionError,
        GEOSException,
    ) as error:
        raise InputError(
            f"{path} is not a GeoJSON FeatureCollection ({type(error).__name__}: {error!s:.100}). "
            "Export the buildings as GeoJSON."
        ) from None
    if not len(points := shapely.get_coordinates(footprints)):
        raise InputError(f"{path} has no buildings: none of its features is a polygon.")
    corners = np.array([points.min(axis=0), points.max(axis=0)])
    if not (np.abs(corners) <= (180, 90)).all():
        raise InputError(
            f"{path}: its coordinates, such as {corners[1]}, are not degrees of longitude and "
            "latitude. Export it in WGS 84 (EPSG:4326)."
        )
    centre = corners.mean(axis=0)
    scale = _METRES_PER_DEGREE * np.array([np.cos(np.radians(centre[1])), 1])
    if (side := (np.ptp(corners, axis=0) * scale).max()) > MAX_SIDE_M:
        raise InputError(
            f"{path}: read as degrees, its buildings span {side / 1e3:,.0f} km, and the limit is "
            f"{MAX_SIDE_M / 1e3:g} km. Export a smaller area, in WGS 84 (EPSG:4326)."
        )
    summary = (
        f"{path.name}: {len(heights)} buildings around latitude {centre[1]:.4f}, longitude "
        f"{centre[0]:.4f}. Heights: {kinds['height']} given, {kinds['building:levels']} from "
        f"levels, {kinds['']} assumed to be {DEFAULT_HEIGHT_M:g} m. Skipped "
        f"{len(features) - len(heights)} features that are not polygons."
    )
    in_metres = shapely.transform(footprints, lambda degrees: (degrees - centre) * scale)
    return Buildings(in_metres, heights, summary)


def _height(properties: dict[str, Any]) -> tuple[float, str]:
    """Return a building's height in metres, and the tag that gave it, if one did."""
    nested = properties.get("tags") or {}  # Some exporters keep OpenStreetMap's tags apart.
    tags = {key.lower(): value for key, value in (properties | nested).items()}
    for tag, unit in (("height", 1.0), ("building:levels", LEVEL_M)):
        if found := _NUMBER.match(str(tags.get(tag))):
            return float(found[1].replace(",", ".")) * (_METRES_PER_FOOT if found[2] else unit), tag
    return DEFAULT_HEIGHT_M, ""


class CitySource(BuiltInSource):
    """The built-in scene, with a height map of the buildings around the UEs' square.

    Attributes:
        edges: (N + 1,) the metres at which the map's cells meet, both east and north.
        heights: (N, N) the roof above each cell's centre. Rows go north, and columns east.
    """

    def __init__(self, config: Config, buildings: Buildings) -> None:
        super().__init__(config)
        half = np.ceil((config.area_side_m / 2 + MAP_MARGIN_M) / CELL_M)
        self.edges = CELL_M * np.arange(-half, half + 1)
        centres = self.edges[1:] - CELL_M / 2
        self.heights = np.zeros((len(centres), len(centres)), np.float32)
        windows = np.searchsorted(centres, shapely.bounds(buildings.footprints))
        for footprint, height, window in zip(*buildings[:2], windows, strict=True):
            columns, rows = slice(*window[::2]), slice(*window[1::2])
            if (cells := self.heights[rows, columns]).size:
                inside = shapely.contains_xy(footprint, centres[columns], centres[rows, None])
                np.maximum(cells, height * inside, out=cells)
        square = np.abs(centres) < config.area_side_m / 2
        if not 0 < (built := (self.heights[square][:, square] > 0).mean()) < 0.99:
            raise InputError(
                f"city: buildings cover {built:.0%} of the UEs' square, at the centre of "
                f"{config.city}. Export one district's buildings alone, or raise area_side_m."
            )
        self.fingerprint = hashlib.sha256(self.heights.data).hexdigest()
        self.summary = (
            f"{buildings.summary} They cover {built:.0%} of the UEs' square, and the highest roof "
            f"on the map is at {self.heights.max():g} m."
        )
