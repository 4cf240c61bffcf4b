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
_TALLIES = [*_HTSEQ, *(f"__{name}" for name in (*_HTSEQ, "ambiguous")), *_STAR, *_FEATURECOUNTS]


def is_tally(names: pd.Index) -> Bools:
    """Mark the tallies of htseq-count, STAR and featureCounts."""
    # Early htseq-count wrote no underscores, and "ambiguous" alone may be anything.
    return names.isin([*_TALLIES, "ambiguous"] if "no_feature" in names else _TALLIES)
