"""Match a file of responses to the samples by their ids, never by position."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass

from sm_fdx._base.checks import counted, name_some
from sm_fdx._io.numbers import looks_numeric
from sm_fdx._io.options import warn
from sm_fdx._io.table import FileTable

# Ids are looked for among this many of a file's first columns.
_SEARCHED = 30
# What R and pandas call row numbers once they have been saved and read again.
_COUNTERS = ("", "X", "V1", "index", "level_0", "row")
_FILE = re.compile(
    r"(?i)[/\\]|\.([bs]am|cram|txt|[ct]sv|tab(ular)?|counts?|sf|results|f(ast)?q|gz|mtx|h5(ad)?|biom"
    r"|htseq|out)$"
)
# STAR puts nothing between the user's prefix and its own names.
_STAR = re.compile(r"(?=ReadsPerGene\.out|Aligned\.(\w+\.)?out)")


@dataclass(frozen=True)
class Link:
    """Where the ids are: a column of the samples, and one of the responses or their header."""

    ours: int
    theirs: int | None


def is_row_numbers(cells: Sequence[str]) -> bool:
    """Tell whether cells count the rows, from 0 or from 1."""
    return any(
        all(cell == str(number) for number, cell in enumerate(cells, start)) for start in (0, 1)
    )


def respell(names: Sequence[str], ids: Collection[str]) -> Sequence[str]:
    """Replace each file name, such as ``aligned/s1.sorted.bam``, by the one id that it holds.

    A name stays as it is if it holds several ids, or one that another name holds too.
    """
    files = [*filter(_FILE.search, names)]
    known = set(ids) if files else set()
    ids_by_name = {name: _id_in(name, known) for name in files if name not in known}
    claims = Counter(ids_by_name.get(name, name) for name in names)
    unique = {name: new for name, new in ids_by_name.items() if new and claims[new] == 1}
    return [unique.get(name, name) for name in names] if unique else names


def _id_in(path: str, ids: set[str]) -> str | None:
    for part in re.split(r"[/\\]", _STAR.sub(".", path[-300:]))[::-1]:
        cuts = [-1, *(cut.start() for cut in re.finditer(r"[._-]", part)), len(part)]
        pieces = {(start, part[start + 1 : end]) for start in cuts for end in cuts if end > start}
        # A number within a name is more often a lane or a replicate than an id.
        contained = [x for start, x in pieces if x and x in ids and (start < 0 or not x.isdigit())]
        if contained:
            longest = max(contained, key=len)
            return longest if all(piece in longest for piece in contained) else None
    return None


def find_link(
    samples: FileTable,
    responses: FileTable,
    *,
    id_column: str | None = None,
    responses_id: str | None = None,
    samples_in: str | None = None,
) -> Link:
    """Find the ids that two tables share.

    Parameters
    ----------
    samples, responses : FileTable
    id_column, responses_id : str, optional
        The columns that name the rows of each.
    samples_in : {"rows", "columns"}, optional
        Where the samples are in `responses`.

    Returns
    -------
    Link
        The one match that the ids make plain. With none, or several, a ValueError is raised.
    """
    ours = [*range(min(len(samples.names), _SEARCHED))]
    if id_column is not None:
        ours = [named_column(samples, id_column)]
    elif responses_id in samples.places:
        ours = [samples.places[responses_id]]
    links: dict[tuple[int | None, ...], Link] = {}
    our_ids = dict(zip(ours, samples.text(ours), strict=True))
    for column, ids in our_ids.items():
        for place in _places(samples.names[column], responses, responses_id, samples_in):
            others = respell(responses.names if place is None else responses.text([place])[0], ids)
            rows = {name: row for row, name in enumerate(others) if name}
            shared = {name for name in ids if name in rows}
            if id_column is not None:
                plain = bool(shared) or (place is not None and responses.names[place] == id_column)
            else:
                name = samples.names[column]
                # Numbers agree by chance, so they count only under one name in both files.
                named = place is not None and name == responses.names[place]
                worded = not all(map(looks_numeric, shared))
                plain = 2 * len(shared) > min(len(ids), len(others)) and (
                    worded or (named and name not in _COUNTERS and all(map(str.isdigit, shared)))
                )
            if plain:
                pairing = (None if place is None else 0, *map(rows.get, ids))
                links.setdefault(pairing, Link(column, place))
    if len(links) == 1:
        return next(iter(links.values()))
    if links:
        ways = " and by ".join(_describe(samples, responses, link) for link in links.values())
        raise ValueError(
            f"{samples.source} and {responses.source} can be matched by {ways}; choose with "
            "--id, --responses-id or --samples-in"
        )
    if id_column is None:
        raise ValueError(
            f"no ids plainly match the samples in {samples.source} (first column: "
            f"{name_some(our_ids[ours[0]], 2)}) to {responses.source} (first column: "
            f"{name_some(responses.text([0])[0], 2)}; header: {name_some(responses.names, 3)}), "
            "and rows are never matched by position; name the column of ids with --id"
        )
    raise ValueError(
        f"the ids in {samples.source} ({name_some(our_ids[ours[0]], 2)}) are neither in the "
        f"header of {responses.source} ({name_some(responses.names, 3)}) nor in its first "
        f"column ({name_some(responses.text([0])[0], 2)}); if they are in another, name it with "
        "--responses-id"
    )


def pair_samples(
    samples: FileTable,
    column: int,
    wanted: Sequence[int],
    written: Sequence[str],
    source: str,
    *,
    drop: bool,
) -> tuple[list[int], list[int]]:
    """Return the `wanted` rows of `samples`, and the place of each among the ids of `source`.

    A sample that only one of the two has is an error, unless `drop` is set.
    """
    ids = checked_ids(samples, column)
    others, known = respell(written, ids), {*ids}
    for name, sample in zip(written, others, strict=True):
        if name != sample and not re.search(rf"(^|[/\\]){re.escape(sample)}[./\\]", name):
            warn("sample-ids", f"{source}: {name!r} is taken for the sample {sample!r}, and so on")
            break
    places = {name: place for place, name in enumerate(others)}
    absent = [ids[row] for row in wanted if ids[row] not in places]
    extra = [name for name in others if name not in known]
    kept = [row for row in wanted if ids[row] in places]
    if not kept or ((absent or extra) and not drop):
        sides = [(samples.source, absent), (source, extra)]
        lone = [f"{name_some(names, 3)} only in {file}" for file, names in sides if names]
        fix = "; correct them, or leave them out with --drop-unmatched" if kept else ""
        count = counted(len(absent) + len(extra), "id is", "ids are")
        raise ValueError(f"{count} unmatched: {', and '.join(lone)}{fix}")
    if absent:
        warn("sample-ids", f"left out {counted(len(absent), 'sample')} that {source} lacks")
    return kept, [places[ids[row]] for row in kept]


def numbers_rows(table: FileTable) -> bool:
    """Tell whether a table's first column holds the row numbers that R or pandas saved."""
    return table.names[0] in _COUNTERS and is_row_numbers(table.text([0])[0])


def named_column(table: FileTable, name: str) -> int:
    """Find a column, which may be a first one with no name."""
    return 0 if name == "" == table.names[0] else table.find(name)


def _places(
    name: str, responses: FileTable, responses_id: str | None, samples_in: str | None
) -> list[int | None]:
    """List where the ids of one column might be; None is the header."""
    column = responses.places.get(name, 0)
    if responses_id is not None:
        column = named_column(responses, responses_id)
    if samples_in is None:
        return [column, None]
    return [column if samples_in == "rows" else None]


def checked_ids(table: FileTable, column: int, noun: str = "id", fix: str = "") -> Sequence[str]:
    """Return a column whose cells must all differ."""
    (ids,) = table.text([column])
    if "" in ids:
        raise ValueError(f"{table.where(ids.index(''), column)}: the {noun} is empty{fix}")
    if twice := repeated(ids):
        row = ids.index(twice[0], ids.index(twice[0]) + 1)
        raise ValueError(f"{table.where(row, column)}: duplicate {noun} {name_some(twice)}{fix}")
    return ids


def repeated(names: Sequence[str]) -> list[str]:
    """Return the names that occur more than once."""
    return [name for name, count in Counter(names).items() if count > 1]


def _describe(samples: FileTable, responses: FileTable, link: Link) -> str:
    theirs = "the header" if link.theirs is None else repr(responses.names[link.theirs])
    return f"{samples.names[link.ours]!r} against {theirs}"
