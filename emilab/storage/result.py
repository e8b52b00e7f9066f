"""What every study gives back."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping, Sequence
from pathlib import Path
from textwrap import shorten
from typing import TYPE_CHECKING, Any

from emilab.base import checks
from emilab.base.displayed import Displayed, renderer
from emilab.base.errors import InputError, unknown_name
from emilab.base.version import __version__
from emilab.storage.atomic import PathLike
from emilab.storage.folder import held
from emilab.storage.hdf5 import FORMAT_VERSION

if TYPE_CHECKING:
    import pandas as pd

Columns = Mapping[str, Collection[Any]]


class Result(Displayed, ABC):
    """The numbers that a study found. `render` draws them."""

    title: str
    #: What made the result, as `provenance_of` lays it out.
    provenance: dict[str, Any]

    @abstractmethod
    def headline(self) -> str:
        """The answer, in a sentence or two."""

    @abstractmethod
    def summary(self) -> dict[str, Any]:
        """The figures of `results.json`, as plain numbers, text, lists and dicts."""

    def tables(self) -> dict[str, Columns]:
        """Tables by name, each as columns of equal length. The first is the main one."""
        return {}

    def to_pandas(self, table: str | None = None) -> "pd.DataFrame":
        """One of the `tables`, by default the main one, as a data frame. What is missing is NaN."""
        import pandas as pd

        if not (tables := self.tables()):
            raise InputError(f"a {type(self).__name__} has no table")
        if table is not None and table not in list(tables):
            raise unknown_name("table", table, tables)
        columns = tables[table or next(iter(tables))]
        return pd.DataFrame(
            {name: [float("nan") if x is None else x for x in values] for name, values in columns.items()}
        )

    def files(self) -> dict[str, Callable[[Path], object]]:
        """Further files by name, each as the function that writes it to a path."""
        return {}

    def save(self, folder: PathLike, *, overwrite: bool = False) -> Path:
        """Write the report, `results.json`, figures, tables and files. Returns the report's path.

        A file in the way that is the user's, or was edited, is refused or, with `overwrite`, set aside.
        """
        with held(folder, checks.flag("overwrite", overwrite)):
            return renderer().save_result(self, folder)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({shorten(self.headline(), 200, placeholder='…')})"


def columns_of(rows: Sequence[Mapping[str, Any]]) -> dict[str, list[Any]]:
    """One or more rows with the same keys, as columns."""
    return {key: [row[key] for row in rows] for key in rows[0]}


def provenance_of(scenario: Mapping[str, Any], seed: int) -> dict[str, Any]:
    """The record that every output carries. `scenario` is plain data."""
    return {
        "scenario": dict(scenario),
        "seed": seed,
        "emilab_version": __version__,
        "format_version": FORMAT_VERSION,
    }
