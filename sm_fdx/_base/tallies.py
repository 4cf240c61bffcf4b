"""The rows that read counters write among the genes, for reads that belong to none."""

from __future__ import annotations

import pandas as pd

from sm_fdx._base.typing import Bools

_HTSEQ = ("no_feature", "too_low_aQual", "not_aligned", "alignment_not_unique")
_STAR = ("N_unmapped", "N_multimapping", "N_noFeature", "N_ambiguous")
_FEATURECOUNTS = tuple(
    f"Unassigned_{reason}"
    for reason in ("Unmapped", "MultiMapping", "NoFeatures", "Ambiguity", "MappingQuality")
)
_DEXSEQ = ("_ambiguous", "_ambiguous_readpair_position", "_empty", "_lowaqual", "_notaligned")
_HUMANN = ("UNMAPPED", "UNINTEGRATED", "UNGROUPED")
# R puts an X before a name that starts with an underscore.
_MARKED = [f"{start}__{name}" for start in ("", "X") for name in (*_HTSEQ, "ambiguous")]
_TALLIES = [*_HTSEQ, *_MARKED, *_STAR, *_FEATURECOUNTS, *_DEXSEQ, *_HUMANN]


def is_tally(names: pd.Index) -> Bools:
    """Mark the tallies of htseq-count, STAR, featureCounts, DEXSeq and HUMAnN."""
    # Early htseq-count wrote no underscores, and "ambiguous" alone may be anything.
    return names.isin([*_TALLIES, "ambiguous"] if "no_feature" in names else _TALLIES)
