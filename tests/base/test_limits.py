"""Whatever is too large is refused before it takes memory, and the manual states the code's numbers."""

import ast
import re
import tracemalloc
from pathlib import Path

import numpy as np
import pytest

import emilab as em
from emilab.base import limits, units
from emilab.running.runner import Runner

PAGE = Path(__file__).parents[2] / "docs" / "limits.md"
POINT, GATES = em.PointCoil(1), em.TimeGates([1e-3])
BALL = em.Sphere(0.01, "lead", (0, 0, -1))
ANGLES = np.linspace(0, 6, 30_000)
CIRCLE = np.column_stack([2 + np.cos(ANGLES), np.sin(ANGLES), 0 * ANGLES]) / 10


@pytest.mark.parametrize(
    "make",
    [
        lambda: em.Sites.grid((10**6, 10**6), 1, (0, 0, 1)),
        lambda: em.TimeGates.logarithmic(1e-4, 1e-2, 10**9),
        lambda: em.Frequencies(range(1, 10**12)),
        lambda: em.Frequencies(np.broadcast_to(1.0, 10**12)),
        lambda: em.coil_grid(POINT, (1000, 1000), 1),
        lambda: em.coil_grid(em.PolygonCoil(CIRCLE), (50, 50), 1),
        lambda: em.CompositeCoil([em.PolygonCoil(CIRCLE)] * 1000),
        lambda: em.SensorArray([POINT] * 10_000, [POINT] * 10_000, GATES),
        lambda: em.Scene("temtads", BALL, em.Sites.grid((200, 200), 0.1, (0, 0, 0.3))),
        lambda: em.Scene("temtads", [BALL] * 1000).jacobian(),
        lambda: em.MultiTarget([em.MultiTarget([BALL] * 1000)] * 11),
        lambda: em.MultiTarget([BALL] * 1000, coupled=True),
        lambda: em.Clutter(1e12),
        lambda: em.BodyOfRevolution([(CIRCLE[:, :2], "lead")] * 10),
        lambda: em.load_scenario("monte-carlo", {"study.trials": 10**12}),
        lambda: em.Sphere(1e200, "lead"),
        lambda: Runner(10**6),
    ],
)
def test_too_much_is_refused_before_it_is_allocated(make):
    with pytest.raises(em.InputError, match=r"the limit is|at most"):
        make()  # imports and caches are not counted
    tracemalloc.start()
    try:
        with pytest.raises(em.InputError):
            make()
        assert tracemalloc.get_traced_memory()[1] < 50e6
    finally:
        tracemalloc.stop()


def test_the_manual_states_each_limit_and_threshold():
    """A table's row ends with a comment that names the constants whose numbers it holds, in order."""
    stated = {}
    for row, names in re.findall(r"^\|[^|]*\|(.*)<!-- (.*) -->", PAGE.read_text(encoding="utf-8"), re.M):
        numbers = [float(text.replace(",", "")) for text in re.findall(r"\d(?:[\d,.e]*\d)?", row)]
        stated |= dict(zip(names.split(), numbers, strict=True))
    actual = {
        name: value
        for module in (limits, units)
        for name, value in vars(module).items()
        if name.isupper() and isinstance(value, int | float)
    }
    assert stated == actual | {"attitude": units.ANGLES["attitude"]}


def test_no_file_is_unpickled_or_evaluated():
    """Only the runner pickles, and it sends the bytes to its own workers and touches no file."""
    package, wrong = Path(em.__file__).parent, []
    loaders = {"pickle", "cloudpickle", "dill", "marshal", "shelve", "yaml", "runpy"}
    calls = {"eval", "exec", "compile", "np.load", "joblib.load"}
    methods = {"eval", "query", "read_pickle", "sympify", "parse_expr"}
    for path in package.rglob("*.py"):
        is_runner = path.parent.name == "running" and path.stem in ("runner", "batch", "cluster")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                names = {getattr(node, "module", None), *(alias.name for alias in node.names)}
                wrong += [(path.name, name) for name in names & loaders if not is_runner]
            elif isinstance(node, ast.Call):
                last = getattr(node.func, "attr", getattr(node.func, "id", ""))
                if last not in {
                    "compile",
                    "exec",
                    "open",
                    "load",
                    "read",
                    "read_bytes",
                    "read_text",
                    *methods,
                }:
                    continue
                called = ast.unparse(node.func)
                opens = is_runner and last in ("open", "load", "read", "read_bytes", "read_text")
                evaluates = last in methods and not (last == "query" and "tree" in called.lower())
                if called in calls or opens or (evaluates and path.parent.name != "kernels"):
                    wrong.append((path.name, called))
    assert not wrong
