"""Splitting lines into cells."""

import csv
from collections.abc import Iterator, Sequence
from contextlib import suppress

from emilab.tables.cells import COMMENTS

MOST_LINES_IN_A_CELL = 100


def split(line: str, separator: str) -> list[str]:
    """The cells of one line. They may have spaces around them."""
    if '"' not in line:
        return line.split(None if separator == " " else separator)
    try:
        return next(_csv_rows([line], separator))
    except csv.Error:  # a cell too long to be a name or a number
        return [line]


def _csv_rows(lines: Sequence[str], separator: str) -> Iterator[list[str]]:
    """The standard reader, with any run of white space as one where spaces separate."""
    if separator == " ":
        lines = [" ".join(line.split()) for line in lines]
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def is_comment(line: str, separator: str) -> bool:
    """Whether a line or its first cell starts with a comment's mark."""
    return line.lstrip().startswith(tuple(COMMENTS.replace(separator, "")))


def quote_is_open(line: str, separator: str) -> bool:
    """Whether a reader would run on past this line into the next."""
    with suppress(csv.Error):
        return len(list(_csv_rows([line, "next"], separator))) == 1
    return False
