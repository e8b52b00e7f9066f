import re

import numpy as np
import pytest
import shapely

import emilab as em
from emilab.targets import catalogue_solutions
from emilab.targets.eddy import store
from emilab.targets.eddy.reduction import solve
from emilab.targets.families import centred


def test_the_spheroids_are_those_of_the_report(shared):
    text = next((shared / "papers").glob("barrowes*")).read_text(encoding="utf-8")
    rows = re.findall(r"^([SA][SPO]?\d+)\t(\w+)\t\w+\t([\d.]+)(mm)?\t([\d.]+)", text, re.MULTILINE)
    assert len(rows) == 49
    for name, metal, diameter, millimetres, length in rows:
        body, unit = em.catalogue_item(name), 1e-3 if millimetres else 1e-2
        assert (body.diameter, body.length) == pytest.approx((float(diameter) * unit, float(length) * unit))
        assert body.material == (em.ALUMINIUM if metal.lower().startswith("al") else em.STEEL)


@pytest.mark.parametrize(("size", "kg_per_metre"), [("small", 2.50), ("medium", 5.44), ("large", 16.07)])
def test_pipes_have_the_mass_of_schedule_40(size, kg_per_metre):
    rho = em.catalogue_item(f"{size}_pipe").outlines[0][:, 0]
    assert 7850 * np.pi * (rho.max() ** 2 - rho.min() ** 2) == pytest.approx(kg_per_metre, rel=3e-3)


@pytest.mark.parametrize("diameter", [20, 37, 60, 81, 105, 155])
def test_generic_bodies_are_hollow_centred_and_labelled(diameter):
    name = f"{diameter}mm"
    (outline,) = em.catalogue_item(name).outlines
    assert name in em.MUNITIONS
    assert "generic" in em.catalogue[name].description
    assert 2000 * outline[:, 0].max() == pytest.approx(diameter)
    rho, z = np.random.default_rng(0).uniform(outline.min(axis=0), outline.max(axis=0), (200_000, 2)).T
    inside = shapely.contains_xy(shapely.Polygon(outline), rho, z)
    assert abs(np.average(z, weights=rho * inside)) < 0.004 * np.ptp(z)
    assert not shapely.contains_xy(shapely.Polygon(outline), 1e-6, 0)


def test_a_cone_balances_at_a_quarter_of_its_height():
    assert centred(np.array([(0, 0), (1, 0), (0, 4.0)]))[:, 1] == pytest.approx([-1, -1, 3])


def test_names_are_forgiving_and_a_wrong_one_gets_a_suggestion():
    body = em.catalogue_item("Small Pipe", (1, 2, -3), (1, 0, 0))
    assert (body.name, *body.position, *body.axis) == ("small_pipe", 1, 2, -3, 1, 0, 0)
    assert em.catalogue_item("sp10").name == "SP10"
    with pytest.raises(em.InputError, match="Did you mean '155mm'"):
        em.catalogue_item("155m")
    with pytest.raises(em.InputError, match="name must be"):
        em.catalogue_item(81)


@pytest.mark.parametrize("name", ["81mm", "SP4", "ring"])
def test_a_scenario_names_an_item(tmp_path, name):
    path = tmp_path / "s.toml"
    target = f'preset = "{name}"\nposition = [0, 0.1, -0.4]\naxis = [0, 1, 0]'
    path.write_text(f'[array]\npreset = "mpv"\n[[target]]\n{target}')
    (body,) = em.load_scenario(path).scene.target.members
    assert body == em.catalogue_item(name, (0, 0.1, -0.4), (0, 1, 0))
    assert em.load_scenario(path, {"target.0.preset": "20mm"}).scene.target.members[0].name == "20mm"
    with pytest.raises(em.InputError, match=r"target\.0: unknown catalogue item"):
        em.load_scenario(path, {"target.0.preset": "21mm"})


def test_no_shipped_solution_is_missing_or_left_over():
    bundles, files = catalogue_solutions.shipped_solutions(), list(store.SHIPPED.iterdir())
    wanted = {store.name_of(*solution) for bundle in bundles.values() for solution in bundle}
    assert store.shipped().keys() == wanted, "run: emilab catalogue --rebuild"
    assert {file.stem for file in files} == bundles.keys()
    assert sum(file.stat().st_size for file in files) < 10e6


def response(modes, rate):
    return modes.static - (modes.couplings.T * rate / (rate + modes.rates)) @ modes.couplings


@pytest.mark.parametrize(
    ("name", "order", "full"), [("37mm", 0, False), ("AO2", 1, False), ("small_pipe", 2, True)]
)
def test_shipped_solutions_are_those_of_the_solver(name, order, full):
    solution = em.catalogue_item(name).section, 0, order, full
    assert store.name_of(*solution) in store.shipped()
    shipped, fresh = store.modes(*solution), solve(*solution)
    for rate in 1j * np.geomspace(1e-1, 1e5, 7):
        # The trace does not depend on the signs that a linear-algebra library gives the applied fields.
        assert np.trace(response(shipped, rate)) == pytest.approx(np.trace(response(fresh, rate)), rel=2e-4)


def test_rebuilding_replaces_stale_solutions_and_nothing_else(tmp_path):
    for name in ("old.h5", "notes.txt"):
        (tmp_path / name).write_text("")
    solution = catalogue_solutions.Solution(em.catalogue_item("A6").section, 0, 0, False)
    catalogue_solutions.rebuild({"balls": {solution: "A6"}}, tmp_path)
    assert {file.name for file in tmp_path.iterdir()} == {"balls.h5", "notes.txt"}
    (stored,) = store.shipped(tmp_path).values()
    assert response(stored, 10j) == pytest.approx(response(solve(*solution), 10j), rel=1e-8)
