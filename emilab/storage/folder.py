"""Filling an output folder, whole or not at all, without harming what else is in it."""

import os
import re
import shutil
import warnings
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import count
from pathlib import Path

from emilab.base.errors import InputError, outside
from emilab.storage.atomic import PathLike, as_path, check_closed, refusals
from emilab.storage.lock import check_working_files, locked
from emilab.storage.ownership import MANIFEST, listed_in, manifest_of

Writer = Callable[[Path], object]
#: Where new files wait, and old ones until all the new are in place.
_STAGING = ".emilab-staging"
#: The folder that the caller holds, by its real path, and whether files in the way may be set aside.
_CLAIMED: ContextVar[tuple[str, bool]] = ContextVar("claimed", default=("", False))


def file_name(text: str) -> str:
    """`text` as a harmless name, which stays within its folder on any system."""
    name = re.sub(r"[^\w.-]+", "-", text).strip(".-") or "unnamed"
    return name if len(name) <= 60 else f"{name[:40]}-{name[-19:]}"


@contextmanager
def claimed(folder: PathLike, names: Iterable[str] | None = None, overwrite: bool = False) -> Iterator[Path]:
    """Sole use of a folder for some work, and for the `write_folder` that ends it.

    With the `names` that the work is known to write, what would stop that writing is refused now. All
    files of an earlier run count among them, since the others that it writes depend on what it finds.
    """
    with locked(folder) as root:
        if names is not None:
            _survey(root, names, overwrite, rewrite=True)
        token = _CLAIMED.set((os.path.realpath(root), overwrite))
        try:
            yield root
        finally:
            _CLAIMED.reset(token)


@contextmanager
def held(folder: PathLike, overwrite: bool = False) -> Iterator[Path]:
    """The folder that the caller has `claimed`, or else a new claim of it."""
    if _CLAIMED.get()[0] == os.path.realpath(as_path(folder)):
        yield as_path(folder)
    else:
        with claimed(folder, overwrite=overwrite) as root:
            yield root


def write_folder(
    folder: PathLike, writers: Mapping[str, Writer], remove: Collection[str] = (), keep: Collection[str] = ()
) -> Path:
    """Write each file by name, in place of all those of an earlier run.

    A file in the way that emilab did not write, or that has been changed since, is refused or, under a claim
    with `overwrite`, set aside. `remove` and `keep` are as for `replace_files`.
    """

    def manifest(path: Path) -> None:
        path.write_bytes(manifest_of({name: path.with_name(name) for name in writers}))

    with held(folder) as root:
        old, others = _survey(root, writers, overwrite=_CLAIMED.get()[1])
        listing = {MANIFEST: manifest} if writers else {}
        replace_files(root, {**writers, **listing}, [*remove, *old], [*keep, *others])
    return root


def replace_files(
    root: Path, writers: Mapping[str, Writer], remove: Collection[str] = (), keep: Collection[str] = ()
) -> None:
    """In a locked folder, `remove` some files, `keep` some under other names, and write new ones.

    After any failure the folder is as it was. All old files leave before a new one arrives, and the
    folder's list leaves last and arrives first: even a kill mixes no two runs, and disowns no file.
    """
    staging = root / _STAGING
    shutil.rmtree(staging, ignore_errors=True)  # a killed run's
    asides = [(root / name, _free_name(root / name)) for name in keep]
    arrivals = sorted(writers, key=lambda name: name != MANIFEST)
    moves = asides + [(root / name, staging / f"old-{number}") for number, name in enumerate(remove)]
    moves += [(staging / "new" / name, root / name) for name in arrivals]
    done: list[tuple[Path, Path]] = []
    try:
        for name, write in writers.items():
            with refusals("write", root / name):
                (staging / "new" / name).parent.mkdir(parents=True, exist_ok=True)
                write(staging / "new" / name)
        for name in (*keep, *remove):
            check_closed(root / name)
        for source, target in moves:
            with refusals("write", target if staging in source.parents else source):
                target.parent.mkdir(parents=True, exist_ok=True)
                done.append((source, target))
                source.replace(target)
    except BaseException:
        for source, target in reversed(done):
            with refusals(f"restore, from {staging},", source):
                if not os.path.lexists(source):
                    target.replace(source)
        shutil.rmtree(staging, ignore_errors=True)
        raise
    shutil.rmtree(staging, ignore_errors=True)
    for source, target in asides:
        text = f"{source} was not as emilab wrote it, and is kept as {target.name}"
        warnings.warn(text, stacklevel=outside()[0])


def _survey(
    root: Path, names: Iterable[str], overwrite: bool, rewrite: bool = False
) -> tuple[list[str], list[str]]:
    """The files that may go, and those to set aside, to make way for `names`. None is open elsewhere."""
    with refusals("write into", root):
        if (root / MANIFEST).is_symlink():
            raise _foreign(root / MANIFEST, "Move it, or write elsewhere")
        check_working_files(root, MANIFEST)
        listed = listed_in(root)
        old, others = [name for name, unchanged in listed.items() if unchanged], []
        for name in dict.fromkeys([*names, *(listed if rewrite else ())]):
            if not os.path.lexists(path := root / name) or any(_is_same(path, root / own) for own in old):
                continue
            if path.is_file() and not path.is_symlink() and not path.stat().st_size:
                old.append(name)
            elif overwrite:
                others.append(name)
            else:
                raise _foreign(path, "Move it, write elsewhere, or have --overwrite set it aside")
        old += [MANIFEST] * (root / MANIFEST).exists()
    for name in (*old, *others):
        check_closed(root / name)
    return old, others


def _is_same(one: Path, other: Path) -> bool:
    """Where case is ignored, two names can be one file's."""
    return one.name.lower() == other.name.lower() and os.path.samestat(one.lstat(), other.lstat())


def _foreign(path: Path, advice: str) -> InputError:
    return InputError(
        f"cannot write {path}: it exists, and emilab did not write it or it has been changed since. {advice}"
    )


def _free_name(path: Path) -> Path:
    names = (path.with_stem(f"{path.stem}.kept-{number}") for number in count(1))
    return next(name for name in names if not os.path.lexists(name))
