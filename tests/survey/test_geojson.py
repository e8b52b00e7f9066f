"""Targets on the globe, against published coordinates."""

import json
from types import SimpleNamespace

import numpy as np
import pytest
from shapely.geometry import shape

import emilab as em
from emilab.survey.geojson import checked_crs, files_of
from emilab.tables.coordinates import Coordinates

METRES, FEET, DEGREES = (
    Coordinates(),
    Coordinates("ft", (0.3048, 0.3048)),
    Coordinates("degrees", (7e4, 11e4)),
)
#: The length of the WGS 84 meridian from the equator to 45°, m.
ARC = 4_984_944.378


def written(tmp_path, crs, coordinates, *points):
    x, y = np.reshape(points, (-1, 2)).T
    targets = {"target": np.arange(len(x)) + 1, "x": x, "y": y, "misfit": x * np.nan, "dig": x == x}
    result = SimpleNamespace(
        crs=crs, survey=SimpleNamespace(coordinates=coordinates), tables=lambda: {"targets": targets}
    )
    if not (files := files_of(result)):
        return None
    files["targets.geojson"](tmp_path / "t")
    return json.loads((tmp_path / "t").read_text(encoding="utf-8"), parse_constant=pytest.fail)


@pytest.mark.parametrize(
    ("crs", "coordinates", "point", "place", "within"),
    [
        ("EPSG:32632", METRES, (500_000, 0.9996 * ARC), (9, 45), 2e-8),
        ("EPSG:32719", METRES, (500_000, 1e7 - 0.9996 * ARC), (-69, -45), 2e-8),
        ("EPSG:25832+5783", METRES, (500_000, 0.9996 * ARC), (9, 45), 2e-5),
        # The origin of New York's Long Island zone, in US survey feet.
        ("EPSG:2263", FEET, (984_250, 0), (-74, 40 + 1 / 6), 2e-5),
        # This system lists latitude first.
        ("EPSG:4258", DEGREES, (9.5, 48.25), (9.5, 48.25), 2e-5),
        (None, DEGREES, (350.5, -20.25), (-9.5, -20.25), 1e-9),
    ],
)
def test_a_target_has_its_longitude_and_latitude(tmp_path, crs, coordinates, point, place, within):
    found = written(tmp_path, checked_crs(crs, coordinates), coordinates, point)
    (feature,) = found["features"]
    assert (found["type"], feature["type"], found["emilab"]["format_version"]) == (
        "FeatureCollection",
        "Feature",
        1,
    )
    assert "crs" not in found
    np.testing.assert_allclose(shape(feature["geometry"]).coords[0], place, rtol=0, atol=within)
    assert feature["properties"] == {"target": 1, "x": point[0], "y": point[1], "misfit": None, "dig": True}


def test_no_system_gives_no_file_and_no_target_an_empty_one(tmp_path):
    assert written(tmp_path, None, METRES, (1, 2)) is None
    assert written(tmp_path, "EPSG:32632", METRES)["features"] == []


@pytest.mark.parametrize(
    ("crs", "coordinates", "words"),
    [
        ("EPSG:0", METRES, "no known coordinate system"),
        ("", METRES, "no known coordinate system"),
        (32632, METRES, "must be a name"),
        ("EPSG:5783", METRES, "neither a map projection"),
        ("EPSG:4978", METRES, "neither a map projection"),
        ("EPSG:4326", METRES, "counts in degree"),
        ("EPSG:2263", METRES, "counts in US survey foot"),
        ("EPSG:32632", FEET, "are read as ft"),
        ("EPSG:32632", DEGREES, "holds longitude and latitude"),
    ],
)
def test_a_system_that_does_not_suit_the_table_is_refused(crs, coordinates, words):
    with pytest.raises(em.InputError, match=words):
        checked_crs(crs, coordinates)


def test_a_survey_outside_its_system_is_doubted():
    assert checked_crs("EPSG:32632", METRES, np.array([[780_000, 5.5e6]]))
    with pytest.warns(em.InputWarning, match="outside the area"):
        checked_crs("EPSG:32632", METRES, np.array([[5.5e6, 500_000]]))
    with pytest.raises(em.InputError, match="no place on Earth"):
        checked_crs("EPSG:32632", METRES, np.array([[32.5e6, 5.5e6]]))
