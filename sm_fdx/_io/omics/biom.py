"""BIOM 1.0, which is JSON."""

from __future__ import annotations

import json
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from sm_fdx._io.omics.part import CountFile, Request
from sm_fdx._io.source import read_text


def read_biom(path: str, request: Request) -> CountFile:
    """Read a sparse or dense table, with what it says of each taxon."""
    text = read_text(path, request.options)
    try:
        biom = json.loads(text)
        taxa, samples = ([str(x["id"]) for x in biom[side]] for side in ("rows", "columns"))
        data = np.array(biom["data"], dtype=float)
        values: Any = data.T
        if biom["matrix_type"] == "sparse":
            rows, columns, counts = data.reshape(len(data), 3).T
            places = (columns.astype(int), rows.astype(int))
            values = sparse.csr_matrix((counts, places), shape=(len(samples), len(taxa)))
        known = [_flat(row.get("metadata") or {}) for row in biom["rows"]]
    except (ValueError, TypeError, KeyError, AttributeError, RecursionError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise ValueError(f"{path} is not a whole BIOM table: {cause}") from None
    return CountFile(path, "BIOM", samples, pd.DataFrame(known, taxa), values)


def _flat(metadata: dict[str, Any] | list[str]) -> dict[str, Any]:
    # R's biomformat writes the bare list of ranks.
    named = {"taxonomy": metadata} if isinstance(metadata, list) else metadata
    return {k: "; ".join(map(str, x)) if isinstance(x, list) else x for k, x in named.items()}
