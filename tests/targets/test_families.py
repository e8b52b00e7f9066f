import numpy as np
import pytest
import shapely

import emilab as em
from emilab.targets.debris import SHARES, round_pieces, scaled
from emilab.targets.eddy import store
from studies.validation.munition_bands import inside

GATES = em.TimeGates([2e-4, 6e-4, 2e-3])


@pytest.fixture(autouse=True)
def no_solving(monkeypatch):
    monkeypatch.setattr("emilab.targets.eddy.reduction.solve", lambda *key: pytest.fail(f"solved {key[1:]}"))
    store.modes.cache_clear()


def volume(outline):
    polygon = shapely.Polygon(outline)
    return 2 * np.pi * polygon.centroid.x * polygon.area


@pytest.mark.parametrize("name", em.FAMILIES)
def test_a_family_lies_in_the_band_of_its_measured_type(name, shared):
    assert inside(name) > 0.85


@pytest.mark.parametrize("name", em.FAMILIES)
def test_variants_are_generic_and_no_two_are_alike(name):
    assert all(em.catalogue[each].description.startswith("generic") for each in em.FAMILIES[name])
    logs = np.log([em.catalogue_item(each).principal(GATES) for each in (name, *em.FAMILIES[name])])
    gaps = abs(logs[:, None] - logs).max(axis=(2, 3))[np.triu_indices(len(logs), 1)]
    assert gaps.min() > 0.01 and gaps.max() > np.log(1.25 if "pipe" in name else 1.5)


def test_the_families_have_every_feature():
    text = " ".join(em.catalogue[name].description for names in em.FAMILIES.values() for name in names)
    features = (
        "solid",
        "steel fuze",
        "brass fuze",
        "aluminium fuze",
        "copper band",
        "tail boom",
        "schedule 80",
    )
    assert [feature for feature in features if feature not in text] == []


def test_a_body_of_several_metals_is_centred_on_all_of_them():
    body = next(b for name in em.FAMILIES["81mm"] if len((b := em.catalogue_item(name)).regions) == 3)
    points = np.vstack(body.outlines)
    rho, z = np.random.default_rng(0).uniform(points.min(axis=0), points.max(axis=0), (300_000, 2)).T
    metal = shapely.contains_xy(shapely.union_all([shapely.Polygon(each) for each in body.outlines]), rho, z)
    assert abs(np.average(z, weights=rho * metal)) < 0.004 * np.ptp(z)


@pytest.mark.parametrize(("size", "kg_per_metre"), [("small", 3.24), ("medium", 7.48), ("large", 22.32)])
def test_threaded_pipes_have_the_wall_of_schedule_80_and_a_little_less_mass(size, kg_per_metre):
    (outline,) = em.catalogue_item(f"{size}_pipe_80").outlines
    rho, length = outline[:, 0], np.ptp(outline[:, 1])
    assert 7850 * np.pi * (rho.max() ** 2 - rho.min() ** 2) == pytest.approx(kg_per_metre, rel=3e-3)
    assert 0.8 < 7850 * volume(outline) / (kg_per_metre * length) < 0.97


def test_debris_has_every_kind_and_needs_no_new_solution():
    pieces = [em.debris(seed) for seed in range(300)]
    assert {piece.name for piece in pieces} == {f"scrap {kind}" for kind in SHARES}
    assert all((piece.principal(GATES)[:, 0] > 0).all() for piece in pieces)
    assert em.debris(3, kind="split body", position=(0, 1, -1)).position.tolist() == [0, 1, -1]
    with pytest.raises(em.InputError, match="Did you mean 'fuze'"):
        em.debris(0, kind="fuse")


def test_every_body_can_be_scaled_and_keeps_its_solution():
    """An outline with a sliver would cross itself at some sizes."""
    names = [*em.FAMILIES, *(name for names in em.FAMILIES.values() for name in names)]
    for body in [*map(em.catalogue_item, names), *(body for _, body in round_pieces())]:
        assert min(shapely.minimum_clearance(shapely.Polygon(each)) for each in body.outlines) > 1e-6, (
            body.name
        )
        assert scaled(body, 1.0371, 0.93).section == body.section
