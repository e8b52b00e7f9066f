"""The lines of a table, held as one text."""

from collections.abc import Iterator

import numpy as np

#: Characters that are split at a time. A text for each line or cell of a whole file would be several times
#: its size.
PIECE = 1 << 18


def pieces(text: str) -> Iterator[str]:
    """`text` cut at some of its line ends, which are left out."""
    start = 0
    while (end := text.find("\n", start + PIECE)) >= 0:
        yield text[start:end]
        start = end + 1
    yield text[start:]


class Lines:
    """The lines of a text, counted from 0."""

    def __init__(self, text: str) -> None:
        self._text = text
        lengths = [np.fromiter(map(len, piece.split("\n")), np.int64) for piece in pieces(text)]
        self._starts = np.cumsum(np.concatenate([[-1], *lengths]) + 1)

    def __len__(self) -> int:
        return len(self._starts) - 1

    def __getitem__(self, index: int) -> str:
        return self.text(index, index + 1)

    def __iter__(self) -> Iterator[str]:
        return (line for piece in pieces(self._text) for line in piece.split("\n"))

    def text(self, start: int, end: int) -> str:
        """The lines from `start` up to `end`, with line ends between them."""
        return self._text[self._starts[min(start, len(self))] : self._starts[min(end, len(self))] - 1]

    def between(self, start: int, end: int) -> list[str]:
        """The lines from `start` up to `end`, as far as there are any."""
        return self.text(start, end).split("\n") if start < min(end, len(self)) else []

    def longest(self) -> int:
        """The index of the longest line."""
        return int(np.diff(self._starts).argmax())
