"""Find the separator and the rows of a text file.

pandas parses the cells later. It cannot do this part: it pads a short row without a word, and
does not tell on which line a row is.
"""

from __future__ import annotations

import csv
import io
import re
from array import array
from collections import Counter
from collections.abc import Callable, Iterator
from itertools import accumulate, chain, islice
from typing import IO

import numpy as np

from sm_fdx._io.grid import JOIN, MAX_CELL, MAX_COLUMNS, CellGrid, is_marked, pack, records
from sm_fdx._io.numbers import looks_numeric
from sm_fdx._io.options import ReadOptions

# Excel may write all its 1,048,576 rows.
MAX_EMPTY, MAX_COMMENTS = 2 * 10**6, 10**5
# On a tie the first wins: "1,5;2,5" is split at the semicolon.
_SEPARATORS = "\t;,|"
_SAMPLE = 50
_COMMENTS = (b"#", b"%", b"!", b"//")


class NotPlainError(Exception):
    """The text must first go through `to_utf8`."""


def read_delimited(open_: Callable[[], IO[bytes]], source: str, options: ReadOptions) -> CellGrid:
    """Index the rows of a CSV, TSV or space-separated file."""
    with open_() as file:
        skip, sep = options.skip_rows or 0, options.sep
        first = file.readline(20)
        file.seek(origin := 3 * first.startswith(b"\xef\xbb\xbf"))
        if declared := re.match(rb'"?sep=([ -~\t])"?[ ,;]*[\r\n]', first[origin:], re.IGNORECASE):
            skip, sep = max(skip, 1), sep or declared[1].decode()
        start = origin + sum(map(len, map(_check_plain, islice(file, skip))))
        sep = sep or _find_separator(file)
        file.seek(start)
        # Runs of spaces, and separators of several bytes, are beyond the quick count.
        spans = _index(file, sep, skip, source, quick=sep != " " and sep.isascii())
    grid = CellGrid(source, options, sep, sep, open_, spans)
    if sep != " " and sep.isascii():
        return grid
    texts = (grid[row : row + 1].raw().decode() for row in range(len(grid)))
    # Row by row, since a quote that a comment leaves open must not reach the next.
    rows = (next(records([text], sep)) for text in texts)
    return CellGrid.of(zip(grid.lines, rows, strict=True), source, options, sep)


def _check_plain(line: bytes) -> bytes:
    try:
        line.isascii() or line.decode()
    except UnicodeDecodeError:
        raise NotPlainError from None
    # Looking for a number is several times quicker than looking for bytes.
    if 0 in line or line.find(13, 0, -2) >= 0:
        raise NotPlainError
    return line


def _index(file: IO[bytes], sep: str, number: int, source: str, *, quick: bool) -> np.ndarray:
    mark, spans, end, empty, comments = sep.encode(), array("q"), file.tell(), 0, 0
    started = False
    while batch := file.read(2**18) + file.readline():
        if quick and (batch_spans := _index_at_once(batch, mark, end, number)) is not None:
            spans.frombytes(batch_spans.tobytes())
            end, number, started = spans[-4], spans[-3], True
            continue
        for line in (lines := map(_check_plain, io.BytesIO(batch))):
            row, taken, where = "", [line], f"{source}, line {number + 1}"
            if len(line) >= min(MAX_CELL, MAX_COLUMNS):
                _check_size(line, mark, where)
            if line.strip(mark + b" \t\r\n"):
                # A quote in a comment above the table opens no cell.
                prose = not started and line.startswith((b"# ", b"##"))
                row = pack(
                    _record(
                        taken,
                        iter(()) if prose else chain(lines, map(_check_plain, file)),
                        sep,
                        where,
                    )
                )
                started = not prose
                comments += row.strip(JOIN)[:1] in "#" and JOIN not in row.strip(JOIN)
            if comments > MAX_COMMENTS:
                raise ValueError(f"{source} has over {MAX_COMMENTS:,} comments or empty quotes")
            start, end = end, end + sum(map(len, taken))
            if row.strip(JOIN):
                spans.extend((start, end, number + 1, row.count(JOIN) + 1, is_marked(row)))
            elif (empty := empty + 1) > MAX_EMPTY:
                raise ValueError(f"{source} has more than {MAX_EMPTY:,} empty lines; remove them")
            number += len(taken)
    return np.frombuffer(spans, dtype=np.int64).reshape(-1, 5)


def _index_at_once(text: bytes, mark: bytes, start: int, number: int) -> np.ndarray | None:
    """Index lines by counting separators, if each is plainly one row of data."""
    if len(text) > min(MAX_CELL, 2 * MAX_COLUMNS) or 0 in text or not text.endswith(b"\n"):
        return None
    codes = np.frombuffer(text, dtype=np.uint8)
    ends = np.flatnonzero(codes == 10) + 1
    starts = np.append(0, ends[:-1])
    # Most rows show by their first byte that they are neither empty nor a comment.
    first = codes[starts + (codes[starts] == 34)]
    for row in np.flatnonzero((first <= 35) | (first > 126) | (first == mark[0])):
        if not b"$" <= text[starts[row] : ends[row]].lstrip(mark + b' "')[:1] <= b"~":
            return None
    returns = 13 in text and np.count_nonzero(codes == 13) > (codes[ends - 2] == 13).sum()
    if returns or not text.isascii():
        _check_plain(text.replace(b"\r\n", b"\n") + b"\n\n")
    marks = (codes == mark[0]).view(np.uint8)
    widths = _count(marks, starts) + 1
    if 34 in text:
        quotes = np.flatnonzero(codes == 34)
        # Each pair must lie in one line, and begin a cell or follow another pair.
        before = codes[quotes[::2] - 1]
        opened = (before == 10) | (before == 34) | (before == mark[0])
        if (np.searchsorted(quotes, ends) % 2).any() or not opened.all():
            return None
        if (inside := _count(marks, quotes)[::2]).any():
            np.subtract.at(widths, np.searchsorted(ends, quotes[::2], "right"), inside)
    numbers = np.arange(len(ends)) + number + 1
    return np.array([starts + start, ends + start, numbers, widths, 0 * widths], dtype=np.int64).T


def _count(marks: np.ndarray, cuts: np.ndarray) -> np.ndarray:
    """Sum the stretches between cuts. Bytes are far the quickest, and the total shows overflow."""
    counts = np.add.reduceat(marks, cuts, dtype=np.uint8).astype(np.int64)
    right = counts.sum() == np.count_nonzero(marks[cuts[0] :])
    return counts if right else np.add.reduceat(marks, cuts, dtype=np.int64)


def _check_size(line: bytes, mark: bytes, where: str) -> None:
    if line.count(mark) >= MAX_COLUMNS:
        raise ValueError(f"{where} has more than {MAX_COLUMNS:,} columns, which is the limit")
    if max(map(len, line.rstrip().split(mark))) > MAX_CELL:
        raise ValueError(f"{where}: a cell is too long; the limit is {MAX_CELL / 1e6:.0f} MB")


def _record(taken: list[bytes], lines: Iterator[bytes], sep: str, where: str) -> list[str]:
    """Split the row that begins with the line in `taken`, and add its other lines to that."""

    def more() -> Iterator[bytes]:
        for line in lines:
            taken.append(line)
            yield line
        if len(taken) > 1:
            raise csv.Error("the file ends within it")

    try:
        cells = next(records(map(bytes.decode, chain(taken[:1], more())), sep))
        if len(taken) > 1 and _swallows_rows([*map(bytes.decode, taken)], cells, sep):
            raise csv.Error("a cell runs over the rows below")
    except csv.Error as error:
        long = f"or a cell is longer than the limit of {MAX_CELL / 1e6:.0f} MB"
        cause = long if sum(map(len, taken)) > MAX_CELL else error
        raise ValueError(f"{where}: a quote is not closed ({cause})") from None
    return cells


def _swallows_rows(lines: list[str], cells: list[str], sep: str) -> bool:
    """Tell a stray quote, which hides whole rows in a cell, from a note of several lines."""
    broken = [cell for cell in cells if "\n" in cell and cell.count(sep) >= max(len(cells) - 1, 2)]
    if sep == " " or not broken:
        return False
    try:
        next(records(lines, sep, strict=True))
    except csv.Error:
        return True
    whole = all(line.count(sep) >= len(cells) - 1 for line in lines if line.strip())
    numbers = [any(looks_numeric(cell.strip()) for cell in line.split(sep)) for line in lines]
    return whole and numbers[0] <= numbers[-1]


def _find_separator(file: IO[bytes]) -> str:
    """Choose the separator that gives the most rows one width."""
    sample: list[str] = []
    comments: list[str] = []
    for line in filter(bytes.strip, islice(file, MAX_EMPTY)):
        if len(line) > 4 * MAX_CELL:
            line = line[: 4 * MAX_COLUMNS].decode(errors="ignore").encode()
        (comments if line.startswith(_COMMENTS) else sample).append(_check_plain(line).decode())
        del comments[:-_SAMPLE]
        if len(sample) == _SAMPLE or (len(sample) > 8 and sum(map(len, sample)) > 2**18):
            break
    sample = sample or comments

    def agreeing(sep: str) -> int:
        if not any(sep in line for line in sample):
            return 0
        try:
            widths = Counter(width for width in map(len, records(sample, sep)) if width > 1)
        except csv.Error:
            widths = Counter(line.count(sep) + 1 for line in sample if sep in line)
        # R's header has one cell fewer than its rows.
        return max((count + min(widths[w - 1], 1) for w, count in widths.items()), default=0)

    scores = {sep: agreeing(sep) for sep in _SEPARATORS}
    best = max(scores, key=scores.__getitem__)
    # A line that ends within quotes is no row, and must not count against the separator.
    rows = sum(quotes % 2 == 0 for quotes in accumulate(line.count('"') for line in sample))
    if 2 * scores[best] <= rows < 2 * agreeing(" "):
        return " "
    return best if scores[best] else ","
