"""Finding a table's header among its opening lines."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from emilab.base.errors import InputError
from emilab.base.limits import MOST_COLUMNS
from emilab.tables.header import LONGEST_NAME, SEPARATORS, Header, Layout, is_row, readings_of
from emilab.tables.lines import Lines
from emilab.tables.options import option
from emilab.tables.splitting import quote_is_open, split

#: The header starts within this many lines that are not empty, and this many characters.
HEADER_LINES, HEADER_CHARACTERS = 1000, 1_000_000
_ROWS_TO_TELL = 50
_NAMES_A_ROW = re.compile(
    r"(?:.*_)?(?:id|fid|fiducial|index|no|nr|number|row|record|sample|site|station|point|name)"
)


def find_header(path: str, lines: Lines, layout: Layout, chosen: Mapping[str, Sequence[str]]) -> Header:
    """The line that names the required columns. A title may name them too, so the rows below decide."""
    headers: list[Header] = []
    nearest = None
    for number, line in opening_lines(lines):
        if any(header.line < number <= header.line + header.more_lines for header in headers):
            continue
        if fitting := [header for header in headers if is_row(line, header)]:
            return max(fitting, key=lambda header: (not header.is_comment, header.line))
        for header in headers_at(number, lines, layout, chosen):
            if len(header.names) > MOST_COLUMNS:
                raise InputError(f"{path}, line {number}: more than the limit of {MOST_COLUMNS:,} columns")
            if header.absent:
                nearest = min(nearest or header, header, key=_remoteness)
            elif len(headers) < 20 and not any(
                (other.names, other.separator) == (header.names, header.separator) for other in headers
            ):
                headers.append(header)
    if headers:
        return max(headers, key=lambda header: (not header.is_comment, header.separator != " ", -header.line))
    if nearest is None:
        raise InputError(f"{path} {'has no header row' if any(map(str.strip, lines)) else 'is empty'}")
    lacking = [
        f"{need} ({', '.join(map(repr, chosen[need]))})" if need in chosen else need
        for need in nearest.absent
    ]
    if len(nearest.names) == 1 and re.fullmatch(r'"[^"]*[,;\t][^"]*"', lines[nearest.line - 1].strip()):
        raise InputError(
            f"{path}, line {nearest.line}: the whole row is one quoted cell. "
            "Split it into columns in the spreadsheet, and save it again"
        )
    if not any(name[:1].isalpha() for name in nearest.names[1:]) and not chosen:
        raise InputError(
            f"{path} has no header row with a column for {' and for '.join(layout.required)}: "
            "add a first line that names the columns"
        )
    raise InputError(
        f"{path} has no header row with a column for {' and for '.join(lacking)}; line {nearest.line} reads "
        f"{lines[nearest.line - 1][:80]!r}. If that is the header, name the column with "
        f"{option('columns', 'NAME', nearest.absent[0].split(' or ')[0])}"
    )


def opening_lines(lines: Lines) -> Iterator[tuple[int, str]]:
    """The lines that may hold the header, with their numbers from 1."""
    count = characters = 0
    for number, line in enumerate(lines, 1):
        if count > HEADER_LINES or characters > HEADER_CHARACTERS:
            return
        if line.strip():
            yield number, line
            count, characters = count + 1, characters + len(line)


def headers_at(
    number: int, lines: Lines, layout: Layout, chosen: Mapping[str, Sequence[str]]
) -> list[Header]:
    """The ways to take the names of all columns from a line on."""
    line = lines[number - 1]
    headers = readings_of(number, line, layout, chosen)
    for separator in SEPARATORS if '"' in line else ():
        record, more = line, 0
        while quote_is_open(record, separator) and number + more < len(lines):
            # A name goes on until its next quotation mark, and holds no row of numbers.
            part = lines[number + more]
            if ('"' not in part and len(part) > LONGEST_NAME) or more == HEADER_LINES:
                break
            record, more = f"{record} {part}", more + 1
        if more and not quote_is_open(record, separator):
            whole = [
                replace(own, more_lines=more)
                for own in readings_of(number, record, layout, chosen)
                if own.separator == separator and max(map(len, own.names), default=0) <= LONGEST_NAME
            ]
            whole = [
                own for own in whole if not any(is_row(lines[number], other) for other in [own, *headers])
            ]
            headers = whole + [own for own in headers if not whole or own.separator != separator]
    return [own if own.absent else _with_row_names(own, lines) for own in headers]


def _with_row_names(header: Header, lines: Lines) -> Header:
    """R's `write.table` starts each row with its name, and gives that column no cell in the header.

    A last column without a name would make the rows as wide. So R must show itself: by quotes around the
    names and not around the numbers, or by a count from 1 where the header has no column for one.
    """
    start = header.line + header.more_lines
    below = [line for line in lines.between(start, start + _ROWS_TO_TELL) if line.strip()]
    rows = [split(line, header.separator) for line in below]
    if header.is_comment or {len(row) for row in rows} != {len(header.names) + 1}:
        return header
    names, shifted = [row[0].strip() for row in rows], replace(header, names=["", *header.names])
    if len(set(names)) < len(names) or not any(row[-1].strip() for row in rows):
        return header
    are_quoted = all(
        line.lstrip().startswith('"') and line.count('"') < 2 * len(shifted.names)
        for line in [lines[header.line - 1], *below]
    )
    is_count = len(names) > 2 and names == [str(row + 1) for row in range(len(names))]
    if _NAMES_A_ROW.fullmatch(header.keys[0]):
        return shifted if are_quoted and all(map(str.isdigit, names)) else header
    return shifted if are_quoted or is_count else header


def _remoteness(header: Header) -> tuple[int, int]:
    words = sum(name[:1].isalpha() for name in header.names)
    return len(header.absent), -words * (header.separator != " ")
