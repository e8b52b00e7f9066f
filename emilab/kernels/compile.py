"""How kernels are compiled and cached."""

import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar
from zlib import crc32

import numba
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered and fused, but NaN and infinity keep their meaning: a wire's own field is NaN.
# Kernels are inlined into their callers, so that fresh and cached code round alike.
_OPTIONS: dict[str, Any] = {
    "forceinline": True,
    "error_model": "numpy",
    "fastmath": {"contract", "reassoc", "nsz"},
    "nogil": True,
}
_SOURCES = crc32(b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.rglob("*.py"))))


class _Notice(event.Listener):
    """Speaks once, when Numba first compiles one of emilab's kernels and does not load it."""

    said = False

    def on_start(self, happened: Any) -> None:
        if not self.said and happened.data["dispatcher"].py_func.__module__.startswith("emilab."):
            self.said = True
            print("emilab: compiling its kernels, once; this takes under a minute.", file=sys.stderr)

    def on_end(self, happened: Any) -> None:
        pass


event.register("numba:compile", _Notice())


def kernel(function: Function) -> Function:
    """Compile on first use, and cache on disk where a folder is writable."""
    # Numba watches only the file that defines a function. With every kernel file's checksum in the
    # cache name, a caller is also compiled again when a function that it calls changes.
    function.__qualname__ += f"_{_SOURCES:08x}"
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)  # type: ignore[return-value]
    except RuntimeError:
        return numba.njit(**_OPTIONS)(function)  # type: ignore[return-value]


def inline(function: Function) -> Function:
    """A scalar piece that is compiled into its callers, so that their loops can be vectorised."""
    options: dict[str, Any] = {"no_cpython_wrapper": True, **_OPTIONS}
    return numba.njit(**options)(function)  # type: ignore[return-value]
