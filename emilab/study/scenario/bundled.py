"""The scenarios that come with emilab."""

import os
import tomllib
from contextlib import suppress
from functools import partial
from pathlib import Path

from emilab.base.errors import InputError
from emilab.storage.atomic import PathLike, as_path, regular_file
from emilab.storage.folder import replace_files
from emilab.storage.lock import locked

_PACKAGE = Path(__file__).resolve().parents[2]
#: A wheel holds them inside the package, and a checkout beside it.
FOLDER = _PACKAGE / "scenarios" if (_PACKAGE / "scenarios").is_dir() else _PACKAGE.parent / "scenarios"


def bundled_scenarios() -> dict[str, Path]:
    """Each bundled scenario's file, by name."""
    return {path.stem: path for path in sorted(FOLDER.glob("*.toml"))}


def scenario_titles() -> dict[str, str]:
    """Each bundled scenario's title, by name."""
    return {
        name: tomllib.loads(path.read_text(encoding="utf-8")).get("title", "")
        for name, path in bundled_scenarios().items()
    }


def copy_scenarios(folder: PathLike, overwrite: bool = False) -> list[Path]:
    """Copy the scenarios, and the files that they name, into `folder`.

    A file there that differs is refused or, with `overwrite`, set aside.
    """
    root, sources = as_path(folder), filter(Path.is_file, sorted(FOLDER.rglob("*")))
    copies = {str(path.relative_to(FOLDER)): path.read_bytes() for path in sources}
    if wanted := [name for name, content in copies.items() if not _holds(root / name, content)]:
        with locked(root):
            changed = [name for name in wanted if os.path.lexists(root / name)]
            if changed and not overwrite:
                raise InputError(
                    f"{root / changed[0]} exists and differs from the bundled file: "
                    "choose another folder, or have --overwrite set it aside"
                )
            writers = {name: partial(Path.write_bytes, data=copies[name]) for name in wanted}
            replace_files(root, writers, keep=changed)
    return [root / name for name in copies]


def _holds(path: Path, content: bytes) -> bool:
    with suppress(InputError, OSError):
        return regular_file(path, len(content)).read_bytes() == content
    return False
