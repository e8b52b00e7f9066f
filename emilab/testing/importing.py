"""Finding a user's solver by name."""

import sys
from functools import reduce
from importlib import import_module
from pathlib import Path
from typing import Any

from emilab.base.errors import InputError, suggestion
from emilab.study.kit.verdicts import Solver


def import_solver(name: str) -> Solver:
    """The function that "MODULE:FUNCTION" names. MODULE is in this folder, installed, or a .py file."""
    module, _, function = name.rpartition(":")
    if not (module and function):
        raise InputError(f"name the solver as MODULE:FUNCTION, as in emilab:invert, not {name!r}")
    folders = [Path.cwd()]
    if module.endswith(".py"):
        file = Path(module).absolute()
        if not file.is_file():
            raise InputError(f"there is no file {module}")
        folders, module = [file.parent, *folders], file.stem
    sys.path[:0] = map(str, folders)
    try:
        loaded = import_module(module)
    except (Exception, SystemExit) as error:
        raise InputError(f"cannot import {module}: {type(error).__name__}: {error}") from None
    try:
        solver: Any = reduce(getattr, function.split("."), loaded)
    except AttributeError:
        names = [key for key, value in vars(loaded).items() if callable(value)]
        where = getattr(loaded, "__file__", None) or module
        raise InputError(f"{where} has no {function!r}.{suggestion(function, names)}") from None
    if not callable(solver):
        raise InputError(f"{name} is not a function")
    return solver
