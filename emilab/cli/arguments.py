"""Arguments that several subcommands take."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

from emilab.base.errors import InputError

Out = Annotated[Path | None, Option(metavar="DIR", help="The folder to write. By default out/NAME.")]
Overwrite = Annotated[
    bool, Option("--overwrite", help="Set your own or edited files in DIR aside, under other names.")
]
Workers = Annotated[int | None, Option(metavar="N", min=1, help="The most processes to use.")]
Scheduler = Annotated[
    str | None, Option(metavar="ADDRESS", help="Run on a Dask cluster, as in tcp://127.0.0.1:8786.")
]
Array = Annotated[str | None, Option(metavar="PRESET_OR_TOML", help="The instrument that recorded a table.")]
Encoding = Annotated[str | None, Option(metavar="NAME", help="The table's code page, as in cp1251.")]
Decimal = Annotated[str | None, Option(metavar="MARK", help="The table's decimal mark, '.' or ','.")]
Columns = Annotated[
    list[str] | None, Option(metavar="QUANTITY=NAME", help="A quantity's column, as in x=Easting. Repeat it.")
]
Units = Annotated[
    list[str] | None, Option(metavar="QUANTITY=UNIT", help="A quantity's unit, as in x=ft. Repeat it.")
]
Sheet = Annotated[str | None, Option(metavar="NAME", help="A workbook's sheet, by its name or number.")]
Seed = Annotated[int, Option(metavar="N", min=0, help="The seed of the search.")]
_OF_LIBRARY = "As above, for a library's table."
LibraryEncoding = Annotated[str | None, Option(metavar="NAME", help=_OF_LIBRARY)]
LibraryDecimal = Annotated[str | None, Option(metavar="MARK", help=_OF_LIBRARY)]
LibrarySheet = Annotated[str | None, Option(metavar="NAME", help=_OF_LIBRARY)]
LibraryColumns = Annotated[list[str] | None, Option(metavar="QUANTITY=NAME", help=_OF_LIBRARY)]
LibraryUnits = Annotated[list[str] | None, Option(metavar="QUANTITY=UNIT", help=_OF_LIBRARY)]


def table_options(
    encoding: str | None,
    decimal: str | None,
    columns: list[str] | None,
    units: list[str] | None,
    sheet: str | None,
    prefix: str = "--",
) -> dict[str, Any]:
    """The `TableOptions` that were given, from the flags of the same names."""
    options: dict[str, Any] = {"encoding": encoding, "decimal": decimal, "sheet": sheet}
    for name, pairs, example in (("columns", columns, "x=Easting"), ("units", units, "x=ft")):
        for pair in pairs or ():
            quantity, _, value = (part.strip() for part in pair.partition("="))
            if not quantity or not value:
                raise InputError(
                    f"{prefix}{name} takes a quantity and a value, as in {example}, not {pair!r}"
                )
            options.setdefault(name, {})[quantity] = value
    return given(**options)


def given(**options: Any) -> dict[str, Any]:
    """The options that were not left out."""
    return {name: value for name, value in options.items() if value is not None}


def is_stored(file: Path, options: dict[str, Any]) -> bool:
    """Whether a file is HDF5, which takes no `options` of tables, and not text."""
    from emilab.tables.reader import is_table

    if (stored := not is_table(file, {})) and options:
        raise InputError(f"--{next(iter(options))} applies to tables, and {file} is an HDF5 file")
    return stored
