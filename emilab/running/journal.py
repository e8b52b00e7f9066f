"""The record of finished tasks, from which a study that was stopped goes on."""

import os
import struct
import time
import zlib
from collections.abc import Callable, Generator, Iterable
from contextlib import closing, suppress
from itertools import chain
from pathlib import Path
from typing import Any, BinaryIO

from emilab.running.runner import Runner
from emilab.storage.packing import pack, unpack

JOURNAL = ".emilab-journal"
#: A record's length and its CRC-32.
_FRAME = struct.Struct("<QI")
_SYNC_SECONDS = 5.0


class Journal:
    """Answers in the order of their tasks, each with a checksum. `Journal()` records nothing."""

    def __init__(self, folder: Path | None = None, header: bytes = b"") -> None:
        self.folder, self._header = folder, header
        #: The place in the file after the last good record.
        self._place, self._synced = len(header), time.monotonic()

    def map(
        self,
        runner: Runner,
        function: Callable[[Any], Any],
        items: Iterable[Any],
        label: str,
        total: int,
        *,
        store: Callable[[Any], Any] = lambda answer: answer,
        holds: Callable[[Any], bool] = lambda _: True,
        restore: Callable[[Any], Any] = lambda record: record,
    ) -> Generator[Any, None, None]:
        """As `runner.map`, but a task that an earlier run finished is not done again.

        An answer is recorded as the plain data of `packing.pack`, from which `restore` makes what is yielded.
        `store` may put an answer elsewhere and give a receipt, which then takes the answer's place.
        `holds` says whether an old receipt is still good.
        """
        remaining = iter(items)
        if self.folder is None:
            with closing(runner.map(function, remaining, label, total=total)) as answers:
                yield from map(restore, map(store, answers))
            return
        with (self.folder / JOURNAL).open("a+b", buffering=0) as file:
            for item in remaining:
                if not (recorded := self._read(file, holds, restore)):
                    remaining = chain([item], remaining)
                    break
                self._place, total = file.tell(), total - 1
                yield recorded[0]
            else:
                return
            if self._place == len(self._header):
                file.truncate(0)
                write_all(file, self._header)
            file.truncate(self._place)
            with closing(runner.map(function, remaining, label, total=total)) as answers:
                for answer in map(store, answers):
                    self._append(file, answer)
                    yield restore(answer)

    def _read(self, file: BinaryIO, holds: Callable[[Any], bool], restore: Callable[[Any], Any]) -> list[Any]:
        """The next answer, in a list that is empty if its record is absent, cut short or damaged."""
        left = file.seek(0, os.SEEK_END) - file.seek(self._place) - _FRAME.size
        if left <= 0:
            return []
        length, checksum = _FRAME.unpack(file.read(_FRAME.size))
        if length > left or zlib.crc32(payload := file.read(length)) != checksum:
            return []
        with suppress(LookupError, TypeError, ValueError):
            return [restore(record)] if holds(record := unpack(payload)) else []
        return []

    def _append(self, file: BinaryIO, answer: Any) -> None:
        payload = pack(answer)
        write_all(file, _FRAME.pack(len(payload), zlib.crc32(payload)) + payload)
        self._place += _FRAME.size + len(payload)
        if time.monotonic() - self._synced > _SYNC_SECONDS:
            os.fsync(file.fileno())
            self._synced = time.monotonic()


def write_all(file: BinaryIO, content: bytes) -> None:
    """Write to an unbuffered file, which may take only a part at a time."""
    left = memoryview(content)
    while left:
        left = left[file.write(left) :]
