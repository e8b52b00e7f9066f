import re
import subprocess
import sys
from graphlib import TopologicalSorter

import grimp
import pytest

from docs.tools.manual import DOCS

HEAVY = {"pyvista", "matplotlib", "sympy", "sklearn", "pandas"}


@pytest.mark.parametrize(
    ("code", "unwanted"),
    [
        ("import emilab", HEAVY | {"numba", "scipy"}),
        ("import emilab.cli", HEAVY | {"numpy"}),
        ("import emilab; emilab.Scene, emilab.invert, emilab.load_scenario('test-stand')", HEAVY),
    ],
)
def test_heavy_libraries_wait_until_needed(code, unwanted):
    loaded = subprocess.check_output(
        [sys.executable, "-c", f"{code}; import sys; print(*sys.modules)"], text=True
    )
    assert not unwanted.intersection(loaded.split())


@pytest.fixture(scope="module")
def imports():
    """What each module imports, inside its functions and for its annotations too."""
    graph = grimp.build_graph("emilab", cache_dir=None)
    return {module: graph.find_modules_directly_imported_by(module) for module in graph.modules - {"emilab"}}


def test_a_package_imports_only_from_those_above_it_in_the_manual(imports):
    architecture = (DOCS / "contributing.md").read_text(encoding="utf-8").partition("## Architecture")[2]
    order = [*re.findall(r"^\| `(\w+)` \|", architecture, re.M), "__main__"]

    def rank(module):
        return order.index(module.split(".")[1]) if "." in module else len(order)

    assert [(own, other) for own in imports for other in imports[own] if rank(other) > rank(own)] == []


def test_no_two_files_import_each_other_even_through_others(imports):
    order = list(TopologicalSorter(imports).static_order())  # a CycleError names the files
    assert order.index("emilab.base.model") < order.index("emilab.simulation.scene")


def test_vtk_is_reached_through_pyvista_alone():
    """PyVista may run on another build of VTK, whose objects do not mix with those of `vtkmodules`."""
    graph = grimp.build_graph("emilab", include_external_packages=True, cache_dir=None)
    assert "pyvista" in graph.modules
    assert not {"vtk", "vtkmodules", "cvista"} & graph.modules
