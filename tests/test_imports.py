import ast
import subprocess
import sys
from pathlib import Path

import pytest

import emilab

LAYERS = """base storage kernels sensors targets survey inversion design classification study render testing
cli __main__"""
PACKAGE = Path(emilab.__file__).parent
HEAVY = {"pyvista", "matplotlib", "sympy", "sklearn", "pandas"}


def layers_imported(tree):
    for node in ast.walk(tree):
        if isinstance(node, ast.Import | ast.ImportFrom):
            assert not getattr(node, "level", 0), "imports are absolute"
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            for alias in node.names:
                package, layer, *_ = f"{prefix}{alias.name}.".split(".")
                if package == "emilab":
                    yield layer, node.col_offset > 0


def test_imports_point_up_the_layers():
    order, wrong = LAYERS.split(), []
    for path in set(PACKAGE.rglob("*.py")) - {PACKAGE / "__init__.py"}:
        own = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        for layer, lazy in layers_imported(ast.parse(path.read_text(encoding="utf-8"))):
            if layer not in order[: order.index(own) + 1] and not (lazy and layer == "render"):
                wrong.append(f"{path.relative_to(PACKAGE)} imports {layer or 'emilab'}")
    assert not wrong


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
