"""What people and tools call the columns that describe genes and taxa."""

from __future__ import annotations

import re
from typing import Any

import pandas as pd

# In order of preference, as `plain_name` spells them.
_STANDARD = {
    "symbol": (
        *("symbol", "genesymbol", "genesymbols", "hgncsymbol", "mgisymbol", "genename"),
        *("genenames", "externalgenename", "featurename", "geneshortname"),
    ),
    "taxonomy": ("taxonomy", "taxon", "consensuslineage", "lineage"),
}
_RANKS = ("kingdom", "domain", "phylum", "class", "order", "family", "genus", "species")
_ANNOTATION = re.compile(
    r"(gene|transcript|exon|eff|effective)?(length|width)|(gene|chrom|tx)?(start|end)(position)?"
    r"|chr|chrom|chromosome(name)?|seqnames?|strand|entrez(gene)?(id)?|(ncbi)?(gene|tax)id"
    r"|gc(content)?|confidence|" + "|".join(sum(_STANDARD.values(), _RANKS))
)


def plain_name(name: Any) -> str:
    """Spell a column's name in lower case and without separators."""
    return re.sub(r"[\W_]", "", str(name)).casefold()


def is_annotation(name: str) -> bool:
    """Tell by its name that a column of a count table is no sample, even if it holds numbers."""
    return _ANNOTATION.fullmatch(plain_name(name)) is not None


def with_standard_name(table: pd.DataFrame, name: str) -> pd.DataFrame:
    """Give the column that holds the ``"symbol"``, or the ``"taxonomy"``, that name."""
    named = {plain_name(column): column for column in table.columns}
    if name in table.columns:
        return table
    if candidates := [named[key] for key in _STANDARD[name] if key in named]:
        return table.rename(columns={candidates[0]: name})
    if name == "taxonomy" and {"phylum", "genus"} & {*named}:
        ranks = table[[named[key] for key in _RANKS if key in named]].to_numpy(dtype=object)
        return table.assign(taxonomy=["; ".join(x for x in r if isinstance(x, str)) for r in ranks])
    return table
