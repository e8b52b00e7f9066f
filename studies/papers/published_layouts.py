"""Smith and Morrison's (2004) tables, from ../shared, as emilab layouts."""

import tomllib
from pathlib import Path

import numpy as np

import emilab as em
from emilab.base.arrays import MU0
from emilab.design.families import family

TABLES = Path(__file__).resolve().parents[3] / "shared" / "reference" / "smith_morrison_2004.toml"


def published(path=TABLES):
    """Each design's name, with its array, sites, kind of object, and Φ in m³/s."""
    designs = {}
    for design in tomllib.loads(path.read_text(encoding="utf-8"))["design"]:
        receivers = []
        for radius, *degrees in design["receivers"]:
            angle, tilt, azimuth = np.radians(degrees)
            normal = np.sin(tilt) * np.cos(azimuth), np.sin(tilt) * np.sin(azimuth), np.cos(tilt)
            receivers.append(em.PointCoil(1, (radius * np.cos(angle), radius * np.sin(angle), 0), normal))
        array, sites = family(design["family"], receivers, design.get("spacing", ()))
        designs[design["name"]] = array, sites, design["objects"], np.sqrt(3) * MU0 * design["phi"]
    return designs
