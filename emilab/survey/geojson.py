"""A survey's targets as GeoJSON (RFC 7946), in longitude and latitude on WGS 84."""

import json
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from emilab.base.arrays import Floats
from emilab.base.errors import InputError, warn
from emilab.base.version import __version__
from emilab.storage.result import Columns
from emilab.survey.field import Survey
from emilab.tables.coordinates import Coordinates
from emilab.tables.options import option

if TYPE_CHECKING:
    from pyproj import CRS

FILE = "targets.geojson"
#: Raise this when a member or a property changes its meaning.
FORMAT_VERSION = 1
_WGS84 = "OGC:CRS84"
#: Decimals of a degree: about a millimetre.
_DECIMALS = 8
#: Units that differ by less than this share are one. Few tables say which of the two feet they hold.
_SAME_UNIT = 1e-5
#: How far beyond its stated area a system is still used, in degrees: a site may keep to the next UTM zone.
_BEYOND = 3.0


class Located(Protocol):
    """A result with targets in a survey's coordinates, which are those of `crs` if that is known."""

    @property
    def survey(self) -> Survey: ...
    @property
    def crs(self) -> str | None: ...
    def tables(self) -> dict[str, Columns]: ...


def checked_crs(crs: str | None, coordinates: Coordinates, points: Floats | None = None) -> str | None:
    """The name of a coordinate system that suits a table's `coordinates`; None stays None.

    With the survey's `points` (n, 2), in metres, a system that is not meant for their place is doubted.
    """
    if crs is None:
        return None
    system = system_of(crs)
    size, unit = system.axis_info[0].unit_conversion_factor, system.axis_info[0].unit_name
    if coordinates.unit == "degrees":
        if not (system.is_geographic and math.isclose(size, math.radians(1))):
            raise InputError(
                f"crs: the table holds longitude and latitude, but {system.name} counts in {unit}. "
                "Leave crs out, or name the datum of the degrees, as in EPSG:4258"
            )
    elif system.is_geographic or not math.isclose(size, coordinates.scale[0], rel_tol=_SAME_UNIT):
        likely = "deg" if system.is_geographic else "m" if size == 1 else "ft"
        raise InputError(
            f"crs: {system.name} counts in {unit}, but x and y are read as {coordinates.unit}. "
            f"Name another system, or state their unit, as in {option('units', likely, 'x')}"
        )
    if points is not None and len(points):
        _check_place(crs, coordinates.to_file(np.median(points, axis=0)[None, :2]))
    return crs


def system_of(crs: object) -> "CRS":
    """The map's part of a coordinate system, from an authority's code, WKT or a PROJ string."""
    from pyproj import CRS
    from pyproj.exceptions import CRSError

    if not isinstance(crs, str):
        raise InputError(f"crs must be a name such as 'EPSG:32632', not a {type(crs).__name__}")
    try:
        system = CRS.from_user_input(crs).to_2d()
    except CRSError:
        raise InputError(f"crs: {crs[:80]!r} is no known coordinate system, such as EPSG:32632") from None
    if not (system.is_projected or system.is_geographic):
        raise InputError(f"crs: {system.name} is neither a map projection nor longitude and latitude")
    return system


def files_of(result: Located, targets: Columns | None = None) -> dict[str, Callable[[Path], object]]:
    """The GeoJSON file of a result's `targets`, by default its own, if their place on the globe is known."""
    if result.crs is None and result.survey.coordinates.unit != "degrees":
        return {}
    return {FILE: partial(_write, result.tables()["targets"] if targets is None else targets, result.crs)}


def _write(targets: Columns, crs: str | None, path: Path) -> None:
    columns = {name: np.asarray(values).tolist() for name, values in targets.items()}
    places = _on_globe(crs, np.column_stack([columns["x"], columns["y"]])).round(_DECIMALS)
    about = {"format_version": FORMAT_VERSION, "emilab_version": __version__, "source_crs": crs or _WGS84}
    with path.open("w", encoding="utf-8", newline="\n") as file:
        file.write(f'{{"type": "FeatureCollection", "emilab": {json.dumps(about)}, "features": [')
        for index, (place, *row) in enumerate(zip(places, *columns.values(), strict=True)):
            properties = dict(zip(columns, map(_finite, row), strict=True))
            point = {"type": "Point", "coordinates": place.tolist()} if np.isfinite(place).all() else None
            feature = {"type": "Feature", "id": properties["target"], "geometry": point}
            text = json.dumps(feature | {"properties": properties}, ensure_ascii=False, allow_nan=False)
            file.write(f"{',' * bool(index)}\n{text}")
        file.write("\n]}\n")


def _finite(value: Any) -> Any:
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _on_globe(crs: str | None, points: Floats) -> Floats:
    """Points (n, 2) of a table, east first, as longitude within ±180° and latitude."""
    x, y = points.T
    if crs is not None:
        from pyproj import Transformer
        from pyproj.exceptions import ProjError

        try:
            with _offline():
                x, y = Transformer.from_crs(system_of(crs), _WGS84, always_xy=True).transform(
                    list(x), list(y)
                )
        except ProjError:
            raise InputError(f"crs: {crs[:80]!r} does not lead to longitude and latitude on Earth") from None
    x, y = np.where(np.isfinite([x, y]), [x, y], np.nan)
    return np.column_stack([x - 360 * np.round(x / 360), y])


def _check_place(crs: str, point: Floats) -> None:
    """Refuse a table's `point` (1, 2) if it is off the globe, and doubt it outside the system's area."""
    system, ((longitude, latitude),) = system_of(crs), _on_globe(crs, point)
    where = f"x = {point[0, 0]:,.0f}, y = {point[0, 1]:,.0f}"
    if np.isnan(longitude):
        raise InputError(f"crs: in {system.name}, {where} is no place on Earth")
    if (area := system.area_of_use) is None:
        return
    width = (area.east - area.west) % 360 or 360
    within = (longitude - area.west + _BEYOND) % 360 <= width + 2 * _BEYOND
    if not (within and area.south - _BEYOND <= latitude <= area.north + _BEYOND):
        warn(
            f"crs: the survey lies at longitude {longitude:.2f}° and latitude {latitude:.2f}°, outside "
            f"the area of {system.name}. Check the system, and that x is the easting"
        )


@contextmanager
def _offline() -> Iterator[None]:
    """Keep PROJ from fetching grids, whatever the environment tells it."""
    from pyproj import network

    was = network.is_network_enabled()
    network.set_network_enabled(False)
    try:
        yield
    finally:
        network.set_network_enabled(was)
