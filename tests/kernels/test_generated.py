import inspect

import numpy as np
import sympy as sp

from emilab.kernels import derive, generate, generated, primitives


def functions(source):
    """The functions of a generated module, as plain Python."""
    lines = [line for line in source.splitlines() if not line.startswith(("from emilab", "@inline"))]
    names = {"ring": primitives.ring.py_func, "segment_gap": primitives.segment_gap.py_func}
    exec("\n".join(lines), names)
    return {name: item for name, item in names.items() if getattr(item, "__globals__", None) is names}


def test_committed_code_is_what_the_derivations_give():
    """Values are compared, because the text depends on SymPy's version."""
    fresh, committed = functions(generate.source()), functions(inspect.getsource(generated))
    assert fresh.keys() == committed.keys() and len(fresh) >= 9
    random = np.random.default_rng(0)
    for name, function in fresh.items():
        assert inspect.signature(function) == inspect.signature(committed[name])
        for arguments in random.uniform(0.1, 1, (10, function.__code__.co_argcount)):
            expected = np.array(function(*arguments))
            difference = abs(committed[name](*arguments) - expected).max()
            assert difference < 1e-11 * abs(expected).max(), "run python -m emilab.kernels.generate"


def test_point_field_has_no_divergence_and_no_curl():
    gradient = derive.point_field().jacobian(derive.POINT)
    assert sp.cancel(gradient.trace()) == 0
    assert (gradient - gradient.T).expand() == sp.zeros(3)
