"""``counts.glm``: from a formula and a table of counts to a `CountGLM`."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import pandas as pd
from patsy import EvalEnvironment

from sm_fdx._base.checks import check_choice
from sm_fdx._base.typing import Labels, Matrix, Table, Vector
from sm_fdx._model.habits import explained
from sm_fdx._study.formula.scope import capture
from sm_fdx.counts._choice import MODELS
from sm_fdx.counts._depth import NORMALIZATIONS
from sm_fdx.counts._model import CountGLM


@explained("sm_fdx.counts.glm")
def glm(
    formula: str,
    data: Table,
    *,
    responses: str | Matrix | None = None,
    normalization: str | Vector = "tmm",
    min_count: float = 10,
    min_samples: float | None = None,
    model: str = "auto",
    groups: Labels | None = None,
    strata: Labels | None = None,
    by: Labels | None = None,
    missing: str = "drop",
    subset: str | Vector | None = None,
    features: pd.DataFrame | Mapping[Any, str] | None = None,
    layer: str | None = None,
    eval_env: int | Mapping[str, Any] | EvalEnvironment | None = None,
) -> CountGLM:
    """Normalize and filter a table of raw counts, and build a model for each gene.

    Call `CountGLM.fit` on it, which chooses a test that suits the study.

    Parameters
    ----------
    formula : str
        The design, such as ``"~ treatment + donor"``.
    data : DataFrame
        One row for each sample.
    responses : DataFrame, array_like, sparse matrix or AnnData
        Raw counts, samples by genes; or names of columns, as in `sm_fdx.glm`. Summary rows such
        as ``__no_feature`` are left out.
    normalization : {"tmm", "median-ratio", "total"}, str or array_like
        A method of `size_factors`. Or your own factors, which include the depth: a vector, a
        column's name, or an expression such as ``"lib_size * norm_factor"``.
    min_count : float, default 10
        The reads that a gene needs, at the median depth, in each of `min_samples` samples. A gene
        with fewer keeps its row, with the status ``"too few counts"``. 0 keeps any with a read.
    min_samples : float, optional
        By default a quarter of what `expressed` asks for, but not under 3 unless that is.
    model : {"auto", "log", "poisson", "negbin"}
        A linear model of the log counts, or a GLM of the counts. By default `CountGLM.fit`
        chooses from the design.
    by : str, list or array_like, optional
        Subgroups of the samples, such as the cell types of `sum_cells`. Each has its own filter,
        size factors and fits, and all their tests form one family.
    groups : str or array_like, optional
        Clusters of samples that are not independent. Put matched pairs in the formula instead.
    subset : str or array_like, optional
        The samples to use: a condition, a mask or labels. The others do not enter the size factors
        or the filter.
    layer : str, optional
        The layer of an AnnData that holds the raw counts.
    strata, missing, features, eval_env
        As in `sm_fdx.glm`.

    Returns
    -------
    CountGLM

    Raises
    ------
    ValueError
        If the counts are negative, missing, normalized or logged, or a sample has no reads.

    See Also
    --------
    read_counts : Read the files of sequencing tools.
    sum_cells : Add up single cells first.

    Notes
    -----
    Rows are samples, so transpose a table from R. Estimated counts, such as salmon's, are accepted.
    Normalization assumes that most genes do not change. The lists are usually shorter than edgeR's
    or limma's, which control only the mean share of false discoveries.

    References
    ----------
    Robinson, M. D. and Oshlack, A. (2010). A scaling normalization method for differential
    expression analysis of RNA-seq data. Genome Biology 11, R25.

    Examples
    --------
    The treatment raises the first five of 300 genes fourfold:

    >>> import numpy as np, pandas as pd, sm_fdx
    >>> rng = np.random.default_rng(0)
    >>> samples = pd.DataFrame({"treat": [0, 1] * 6})
    >>> fold = 4.0 ** np.outer(samples["treat"], np.arange(300) < 5)
    >>> mean = rng.lognormal(6, 1, 300) * fold
    >>> table = rng.negative_binomial(50, 50 / (50 + mean))
    >>> model = sm_fdx.counts.glm("~ treat", samples, responses=table)
    >>> sorted(model.fit("treat", n_resamples=999, rng=0).discoveries.index)
    [0, 1, 2, 3, 4]
    """
    check_choice("model", model, MODELS)
    named = isinstance(normalization, str) and normalization in NORMALIZATIONS
    if normalization is None:
        check_choice("normalization", normalization, NORMALIZATIONS)
    built = CountGLM.from_formula(
        formula,
        data,
        responses=responses,
        family="poisson",
        exposure=None if named else normalization,
        groups=groups,
        strata=strata,
        by=by,
        missing=missing,
        subset=subset,
        features=features,
        layer=layer,
        eval_env=capture(eval_env, 2),
    )
    assert isinstance(built, CountGLM)
    if built._study.matrices:
        raise ValueError("normalization must be one size factor for each sample, not a matrix")
    built._prepare(str(normalization) if named else None, min_count, min_samples, model)
    return built
