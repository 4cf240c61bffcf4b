"""Add up cells, or lanes, into the samples that are independent."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from sm_fdx._base.checks import FDXWarning, counted, name_some, suggest
from sm_fdx._base.memory import require_memory
from sm_fdx._base.status import Status
from sm_fdx._base.typing import Floats, Ints, Matrix
from sm_fdx._glm.groups import Groups
from sm_fdx._study.data.amounts import processing
from sm_fdx._study.data.annotated import Annotated, is_anndata
from sm_fdx._study.data.columns import is_dask
from sm_fdx._study.data.features import Features
from sm_fdx._study.data.frames import as_frame, as_levels, cells, is_pandas, without_attrs
from sm_fdx._study.data.remarks import Remarks
from sm_fdx._study.data.responses import read_responses
from sm_fdx._study.data.rows import Rows, first_index

_VALUES_AT_ONCE = 2**24


def sum_cells(
    counts: Matrix,
    by: str | Sequence[str],
    *,
    obs: pd.DataFrame | None = None,
    layer: str | None = None,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Add up the counts of the cells that agree in some columns, into pseudobulk samples.

    Cells of one donor are not independent, and neither are the lanes of one library. Their sums
    are what `glm` should be given.

    Parameters
    ----------
    counts : AnnData, DataFrame, array_like or sparse matrix
        Raw counts, cells by genes. A sparse matrix stays sparse, and an AnnData that is backed
        by a file is read a few cells at a time.
    by : str or list of str
        Columns of `obs`, such as ``["donor", "cell_type"]``. Each combination that occurs
        becomes a sample. A cell that lacks a label is left out, with a warning.
    obs : DataFrame, optional
        One row for each cell; by default the ``obs`` of an AnnData. Frames are matched by their
        row labels, and all else by position.
    layer : str, optional
        The layer of an AnnData that holds the raw counts.

    Returns
    -------
    samples : DataFrame
        The columns `by`, every other column of `obs` that is constant within each sample, and
        ``n_cells``. A sample is named by its labels, joined by underscores.
    counts : DataFrame
        Samples by genes. What was known of the genes travels in ``attrs["features"]``.

    Raises
    ------
    ValueError
        If the counts are negative or missing, or were normalized or logged.

    Examples
    --------
    >>> import pandas as pd, sm_fdx
    >>> obs = pd.DataFrame({"donor": ["a", "a", "b"], "age": [31, 31, 47]})
    >>> cells = pd.DataFrame({"CD3E": [2, 5, 1], "LYZ": [0, 1, 9]})
    >>> samples, counts = sm_fdx.counts.sum_cells(cells, "donor", obs=obs)
    >>> samples["n_cells"].tolist(), counts["CD3E"].tolist()
    ([2, 1], [7, 1])
    """
    features = counts.attrs.get("features") if isinstance(counts, pd.DataFrame) else None
    if is_anndata(counts):
        counts = Annotated.of(counts, layer)
        obs, features = counts.obs if obs is None else obs, counts.var
    elif layer is not None:
        raise ValueError("layer picks a matrix of an AnnData object, which the counts are not")
    if (frame := as_frame(obs)) is None:
        raise TypeError("obs must be a DataFrame with a row for each cell, unless in an AnnData")
    if not is_pandas(obs):
        labelled = counts.obs if isinstance(counts, Annotated) else counts
        frame = frame.set_axis(first_index(len(frame), labelled))
    samples, codes = _samples(without_attrs(frame), by)
    matrix, genes, where = _matrix(counts, Rows(frame.index))
    require_memory(24 * len(samples) * len(genes), "The table of sums", "Sum by coarser columns.")
    sample_codes = np.full(matrix.shape[0], -1)
    sample_codes[where] = codes
    table = pd.DataFrame(_add_up(matrix, sample_codes, len(samples)), samples.index, genes)
    if isinstance(features, pd.DataFrame):
        table.attrs["features"] = Features(features)
    return samples, table


def _samples(obs: pd.DataFrame, by: Any) -> tuple[pd.DataFrame, Ints]:
    """Return the table of samples, and each cell's row in it or -1."""
    names = list(by) if pd.api.types.is_list_like(by) else [by]
    if not names or is_pandas(by) or len(names) == len(obs) > obs.shape[1]:
        raise TypeError("by must name one or more columns of obs")
    if unknown := [name for name in names if name not in obs.columns]:
        raise ValueError(f"obs has no column {name_some(unknown)}.{suggest(unknown[0], obs)}")
    names = list(dict.fromkeys(names))
    codes = cells([obs[name] for name in names]).codes.astype(np.intp)
    if (codes < 0).all():
        raise ValueError(f"no cell has a label in each of {name_some(names)}")
    if lost := int((codes < 0).sum()):
        text = f"Left out {counted(lost, 'cell')} with no label in {name_some(names)}."
        warnings.warn(text, FDXWarning, stacklevel=3)
    obs, groups = obs[codes >= 0], Groups(codes[codes >= 0])
    others = [n for n in obs if n not in (*names, "n_cells") and _is_constant(obs[n], groups)]
    samples = obs.iloc[groups.firsts][names + others].assign(n_cells=groups.counts)
    parts = [as_levels(samples[name]).astype(str) for name in names]
    index = pd.Index(["_".join(labels) for labels in zip(*parts, strict=True)], dtype=object)
    if not index.is_unique:
        index = pd.Index(cells([samples[name] for name in names]).astype(str), dtype=object)
    return samples.set_axis(index), codes


def _is_constant(column: pd.Series, groups: Groups) -> bool:
    try:
        return groups.constants(pd.factorize(column)[0]) is not None
    except TypeError:  # Lists, which cannot be compared in this way.
        return False


def _matrix(counts: Any, rows: Rows) -> tuple[Any, pd.Index, Ints]:
    """Return what can be sliced by rows, the genes, and where it has each row of ``obs``."""
    # `read_responses` would copy these, to read them by columns.
    if isinstance(counts, Annotated):
        matrix = getattr(counts.matrix, "stored", counts.matrix)
        return matrix, counts.var.index, counts.locate(rows)
    if sparse.issparse(counts):
        return counts, pd.RangeIndex(counts.shape[1]), rows.locate(counts, "counts")
    responses = read_responses(counts, rows, Remarks(), ())
    if (text := responses.status == Status.NOT_NUMERIC).any():
        raise ValueError(f"the counts have columns of text: {name_some(responses.labels[text])}")
    return responses.values.matrix, responses.labels, responses.values.rows


def _blocks(matrix: Any) -> Iterator[tuple[slice, Any]]:
    step = max(1, _VALUES_AT_ONCE // matrix.shape[1])
    if sparse.issparse(matrix):
        matrix = matrix.tocsr()
    elif getattr(matrix, "format", None) == "csc":
        matrix = matrix.to_memory().tocsr()
    for start in range(0, matrix.shape[0], step):
        block = matrix[start : start + step]
        block = block.compute() if is_dask(block) else block
        # Single precision, in which AnnData is often stored, loses counts above 16 million.
        yield slice(start, start + step), block.astype(float)


def _add_up(matrix: Any, sample_codes: Ints, size: int) -> Floats | Ints:
    """Sum each sample's rows. Refuse negative, missing or transformed counts, which sums hide."""
    used = np.flatnonzero(sample_codes >= 0)
    adder = sparse.csc_matrix(
        (np.ones(len(used)), (sample_codes[used], used)), (size, len(sample_codes))
    )
    sums, totals = np.zeros((size, matrix.shape[1])), np.zeros(len(sample_codes))
    integers, largest = True, 0.0
    for span, block in _blocks(matrix):
        stored = block.data if sparse.issparse(block) else block
        if not (np.isfinite(stored) & (stored >= 0)).all():
            raise ValueError("the cells have negative, missing or infinite values; give raw counts")
        integers &= bool((stored == np.rint(stored)).all())
        largest = max(largest, stored.max(initial=0))
        totals[span] = np.asarray(block.sum(axis=1)).ravel()
        part = adder[:, span] @ block
        sums += part.toarray() if sparse.issparse(part) else part
    if not integers and (done := processing(totals[totals > 0], largest)):
        raise ValueError(
            f"the cells' counts seem to be already {done}. Give raw counts, which an AnnData "
            "often keeps in a layer"
        )
    return sums.astype(np.int64) if integers else sums
