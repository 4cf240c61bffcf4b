"""The steps of `glm`, for use alone."""

from __future__ import annotations

import warnings
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from sm_fdx._base.checks import FDXWarning, check_choice, name_some
from sm_fdx._base.typing import Bools, Floats, Matrix, Vector
from sm_fdx._glm.levels import Levels
from sm_fdx._glm.linalg import Basis
from sm_fdx._study.data.annotated import Annotated, is_anndata
from sm_fdx._study.data.columns import as_array, frame_numbers
from sm_fdx._study.data.frames import as_frame, is_pandas
from sm_fdx._study.data.remarks import Remarks
from sm_fdx._study.data.responses import read_responses
from sm_fdx._study.data.rows import Rows
from sm_fdx.counts._depth import NORMALIZATIONS, centred, find_size_factors
from sm_fdx.counts._logs import PRIOR_COUNT, log_shares
from sm_fdx.counts._table import CountTable

# A gene needs this many times `min_count` in all, and above so many samples only a share of more.
_IN_ALL, _LARGE_GROUP, _SHARE_BEYOND = 1.5, 10, 0.7


def size_factors(counts: Matrix, *, method: str = "tmm", layer: str | None = None) -> pd.Series:
    """Estimate each sample's sequencing depth, allowing for its composition.

    Parameters
    ----------
    counts : DataFrame, array_like, sparse matrix or AnnData
        Raw counts, samples by genes. Summary rows such as ``__no_feature`` are ignored.
    method : {"tmm", "median-ratio", "total"}
        As edgeR's ``lib.size * norm.factors``, as DESeq2's size factors, or the total counts.
    layer : str, optional
        The layer of an AnnData object that holds the counts.

    Returns
    -------
    Series
        Factors that include the depth and have geometric mean 1, fit to serve as ``exposure``.

    Warns
    -----
    FDXWarning
        If so many counts are small or zero that ratios would not follow the depth. They are then
        taken of the genes with most reads, or replaced by totals in which each gene is divided by
        its overdispersion.

    Notes
    -----
    TMM and median ratios assume that most genes do not change. `glm` computes the factors itself,
    from the genes that pass its filter.

    References
    ----------
    Robinson, M. D. and Oshlack, A. (2010). A scaling normalization method for differential
    expression analysis of RNA-seq data. Genome Biology 11, R25.

    Anders, S. and Huber, W. (2010). Differential expression analysis for sequence count data.
    Genome Biology 11, R106.

    Examples
    --------
    The second sample was sequenced four times as deeply as the first:

    >>> import numpy as np, sm_fdx
    >>> counts = np.outer([1, 4], np.arange(100, 200))
    >>> sm_fdx.counts.size_factors(counts).round(2).tolist()
    [0.5, 2.0]
    """
    table = _read(counts, layer)
    return pd.Series(_estimate(table, "method", method), table.samples, name="size_factor")


def expressed(
    counts: Matrix,
    design: Matrix | None = None,
    *,
    min_count: float = 10,
    min_samples: float | None = None,
    layer: str | None = None,
) -> pd.Series:
    """Mark the genes with enough reads to test, by the rule of edgeR's ``filterByExpr``.

    The samples that pass may be any of them, so only the sizes of the groups matter.

    Parameters
    ----------
    counts : DataFrame, array_like, sparse matrix or AnnData
        Raw counts, samples by genes.
    design : array_like or DataFrame, optional
        Each sample's group, or a design matrix, or a frame of covariates. By default the samples
        are one group.
    min_count : float
        The reads that a gene needs, at the median depth, in each of `min_samples` samples. It
        also needs one and a half times that in all.
    min_samples : float, optional
        By default the size of the smallest group, or one over the design's largest leverage.
        Only 70% of what is beyond 10 counts.
    layer : str, optional
        The layer of an AnnData object that holds the counts.

    Returns
    -------
    Series
        True or False for each column of `counts`; False for ``__no_feature`` and the like.

    Notes
    -----
    `glm` applies this filter itself, with a smaller `min_samples`, so as to keep weakly expressed
    genes that one group switches off.

    Examples
    --------
    >>> import pandas as pd, sm_fdx
    >>> counts = pd.DataFrame({"ACTB": [900] * 4, "XIST": [0, 0, 60, 70], "OR1A1": [0, 1, 0, 2]})
    >>> sm_fdx.counts.expressed(counts, ["man", "man", "woman", "woman"]).to_dict()
    {'ACTB': True, 'XIST': True, 'OR1A1': False}
    """
    table, labels = _read_labelled(counts, layer)
    if min_samples is None:
        min_samples = samples_needed(_smallest_group(design, table.samples))
    passing = np.zeros(len(labels), dtype=bool)
    passing[table.is_gene] = enough_reads(table, min_count, min_samples)
    return pd.Series(passing, labels, name="expressed")


def log_cpm(
    counts: Matrix,
    size_factors: str | Vector = "tmm",
    *,
    prior_count: float = PRIOR_COUNT,
    level_zeros: bool = False,
    layer: str | None = None,
) -> pd.DataFrame:
    """Return log2 counts per million, ``log2((count + prior_count) / library * 1e6)``.

    Parameters
    ----------
    counts : DataFrame, array_like, sparse matrix or AnnData
        Raw counts, samples by genes.
    size_factors : str or array_like
        A method of `size_factors`, or a positive number for each sample. The libraries are in
        proportion to them, and have the geometric mean of the total counts.
    prior_count : float
        Added to every count, so that a zero has a log.
    level_zeros : bool, default False
        By the formula above, which is voom's, a zero is larger in a shallower sample, and so
        looks like an effect wherever the depth follows the design. If true, a gene with zeros
        gets the logs to be expected had all samples been read as little as the shallowest, as
        in `glm`. Zeros are then alike, and large counts stay as they are.
    layer : str, optional
        The layer of an AnnData object that holds the counts.

    Returns
    -------
    DataFrame
        Samples by genes, without summary rows such as ``__no_feature``.

    Examples
    --------
    A gene that makes up a quarter of each sample has about ``log2(250_000)``, at any depth:

    >>> import pandas as pd, sm_fdx
    >>> counts = pd.DataFrame({"ACTB": [1000, 2000], "GAPDH": [3000, 6000]})
    >>> sm_fdx.counts.log_cpm(counts, "total")["ACTB"].round(1).tolist()
    [17.9, 17.9]
    """
    if not _check_number("prior_count", prior_count):
        raise ValueError("prior_count must be positive, as zero has no log")
    table = _read(counts, layer)
    if isinstance(size_factors, str):
        sizes = _estimate(table, "size_factors", size_factors)
    else:
        given = size_factors if is_pandas(size_factors) else as_array(size_factors, "size_factors")
        where = Rows(table.samples).locate(given, "size_factors")
        sizes = check_sizes(np.asarray(given, dtype=float)[where], table.samples, "size_factors")
    logs = log_shares(table, sizes, prior_count, sizes.min() if level_zeros else None) / np.log(2)
    return pd.DataFrame(logs, table.samples, table.genes)


def enough_reads(table: CountTable, min_count: float, min_samples: float) -> Bools:
    """Mark the genes that reach `min_count`, at the median depth, in `min_samples` samples."""
    min_count = _check_number("min_count", min_count)
    min_samples = _check_number("min_samples", min_samples)
    # The slack keeps a count or a group size that is exactly on the line from being lost.
    slack = 1 - 1e-12
    cuts = (slack * min_count * table.totals / np.median(table.totals))[:, None]
    passing = np.concatenate([(block >= cuts).sum(axis=0) for block in table.blocks()])
    return (passing >= slack * min_samples) & (table.gene_totals >= _IN_ALL * min_count)


def samples_needed(smallest_group: float) -> int:
    """Return in how many samples a gene must be expressed."""
    beyond = max(smallest_group - _LARGE_GROUP, 0)
    return int(np.ceil(smallest_group - (1 - _SHARE_BEYOND) * beyond - 1e-9))


def smallest_group(columns: Floats, levels: Levels | None = None) -> float:
    """Return one over the largest leverage of an intercept, `columns` and absorbed `levels`.

    Of several absorbed factors only the largest counts, which is close enough to filter by.
    """
    ones = np.ones((1, columns.shape[1]))
    basis = Basis.of(np.vstack([ones, columns])[None], ones, levels)
    leverage = (basis.dense**2).sum(axis=1) + (0 if basis.indicator is None else basis.indicator**2)
    return float(1 / leverage.max())


def check_sizes(sizes: Floats, samples: pd.Index, what: str) -> Floats:
    """Return the user's own size factors with geometric mean 1."""
    if sizes.ndim != 1:
        raise ValueError(f"{what} must be one number for each sample; got shape {sizes.shape}")
    if (bad := ~(np.isfinite(sizes) & (sizes > 0))).any():
        raise ValueError(
            f"{what} must be positive and finite, but is {sizes[bad][0]:g} "
            f"in sample {name_some(samples[bad])}"
        )
    return centred(sizes)


def _check_number(name: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) < np.inf:
        raise ValueError(f"{name} must be a number, and not negative; got {value!r}")
    return float(value)


def _estimate(table: CountTable, option: str, method: str) -> Floats:
    depth = find_size_factors(table, check_choice(option, method, NORMALIZATIONS))
    if depth.obstacle is not None:
        warnings.warn(f"{depth.description}.", FDXWarning, stacklevel=3)
    return depth.sizes


def _read(counts: Any, layer: str | None) -> CountTable:
    return _read_labelled(counts, layer)[0]


def _read_labelled(counts: Any, layer: str | None) -> tuple[CountTable, pd.Index]:
    """Return the table, and the names of all its columns."""
    if is_anndata(counts):
        counts = Annotated.of(counts, layer)
        samples = counts.obs.index
    elif layer is not None:
        raise ValueError("layer picks a matrix of an AnnData object, which the counts are not")
    elif isinstance(counts, pd.Series) or (
        (frame := as_frame(counts)) is None and np.ndim(counts) != 2
    ):
        raise ValueError(f"counts must be samples by genes; got shape {np.shape(counts)}")
    else:
        samples = pd.RangeIndex(np.shape(counts)[0]) if frame is None else frame.index
    responses = read_responses(counts, Rows(samples), Remarks(), ())
    return CountTable.of(responses, samples), responses.labels


def _smallest_group(design: Any, samples: pd.Index) -> float:
    if design is None:
        return len(samples)
    frame = as_frame(design)
    frame = pd.DataFrame(design) if frame is None else frame
    where = Rows(samples).locate(frame if is_pandas(design) else np.empty(len(frame)), "design")
    frame = frame.iloc[where]
    if frame.isna().any(axis=None):
        raise ValueError(
            f"design has missing values in {name_some(samples[frame.isna().any(axis=1)])}"
        )
    if np.ndim(design) == 1:
        return float(frame.iloc[:, 0].astype(object).value_counts().min())
    return smallest_group(frame_numbers(pd.get_dummies(frame, dtype=float), "design").T)
