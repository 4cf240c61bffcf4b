"""The model that joins the steps."""

from __future__ import annotations

import copy
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sm_fdx._base.checks import check_choice, counted, name_some
from sm_fdx._base.notices import Notice, notice
from sm_fdx._base.record import Record
from sm_fdx._base.status import Status
from sm_fdx._base.typing import Bools, Floats
from sm_fdx._engine.core.levels import as_share
from sm_fdx._glm.families import as_family
from sm_fdx._glm.linalg import Basis
from sm_fdx._model.intervals import pointwise
from sm_fdx._model.model import MultiGLM
from sm_fdx._model.results import MultiGLMResults
from sm_fdx._study.data.columns import Columns
from sm_fdx._study.data.numeric import INPUTS
from sm_fdx._study.design.absorbed import absorbed_levels
from sm_fdx._study.design.matrix import Design
from sm_fdx._study.formula.scope import capture
from sm_fdx._study.study import Study
from sm_fdx.counts._choice import MODELS, CountDesign, choose
from sm_fdx.counts._depth import NORMALIZATIONS, centred, find_size_factors, mean_scale
from sm_fdx.counts._steps import (
    PRIOR_COUNT,
    enough_reads,
    log_shares,
    samples_needed,
    smallest_group,
)
from sm_fdx.counts._table import CountTable

# Up to this gap between typical means, the size factors stay as edgeR or DESeq2 would have them.
_TOLERATED_GAP = 0.05


class CountGLM(MultiGLM):
    """A model for each gene of a count table, as `glm` returns it.

    Attributes
    ----------
    size_factors : Series
        For each sample in use, with geometric mean 1.
    expressed : Series
        Whether each gene passed the filter.
    """

    _inputs = INPUTS | {
        "exposure": replace(
            INPUTS["exposure"],
            name="normalization",
            advice=f" (give a size factor for each sample, or one of {name_some(NORMALIZATIONS)})",
        )
    }

    def _prepare(
        self, normalization: str | None, min_count: float, min_samples: float | None, model: str
    ) -> None:
        """Check, normalize and filter the counts on the rows in use."""
        study = self._study
        if study.design.usable is not None:
            raise ValueError("the genes of a count table share one formula and its covariates")
        table = CountTable.of(study.responses, self.row_labels)
        if min_samples is None:
            min_samples = _default_samples(study.design)
        kept = enough_reads(table, min_count, min_samples) & (table.gene_totals > 0)
        samples = counted(int(np.ceil(min_samples)), "sample")
        rule = f"{min_count:g} reads, at the median depth, in {samples}"
        if not kept.any():
            raise ValueError(f"no gene has {rule}; lower min_count or min_samples")
        if normalization is None:
            sizes, text = centred(study.vectors["exposure"]), "The size factors are your own."
            self._by_ratios = False
        else:
            sizes, used, why = find_size_factors(table, normalization, kept)
            self._by_ratios = normalization != "total" and why is None
            text = f"Size factors by {used}" + ("." if why is None else f": {why}.")
        notes = [notice("size-factors", text)]
        if not kept.all():
            text = (
                f"{(~kept).sum():,} of the {len(kept):,} responses are not tested, for lack of "
                + (f"{rule} (min_count, min_samples)." if min_count else "any read.")
            )
            notes.append(notice("filtered", text))
        if not table.is_gene.all():
            tallies = name_some(study.responses.labels[~table.is_gene])
            notes.append(
                notice("tallies", f"Tallies count neither as genes nor as depth: {tallies}.")
            )
        self._table, self._model = table, model
        self._study = _count_study(study, table, sizes, kept, notes)
        self.size_factors = pd.Series(sizes, table.samples, name="size_factor", copy=True)
        self.expressed = pd.Series(kept, table.genes.rename("response"), name="expressed")

    def fit(
        self,
        test: Any,
        *,
        alpha: float = 0.05,
        gamma: float = 0.1,
        method: str = "single-step",
        alternative: str = "two-sided",
        score: str | None = None,
        resampling: str | None = None,
        n_resamples: int = 4999,
        flips: Any = None,
        cov_type: str | None = None,
        skew: str = "auto",
        n_subsets: int = 25,
        budget: int | None = None,
        rng: Any = None,
        n_jobs: int | None = None,
        client: Any = None,
        progress: bool | None = None,
        block_size: int | None = None,
    ) -> MultiGLMResults:
        """Test a term in every expressed gene, and control the false discoveries.

        Parameters
        ----------
        test : str or list of str
            A term, a design column or a contrast, as in `MultiGLM.fit`.
        score, resampling, cov_type : str, optional
            By default chosen from the design, never from the results. A note says how.
        alpha, gamma, method, alternative, n_resamples, flips, skew, n_subsets, budget, rng
            As in `MultiGLM.fit`.
        n_jobs, client, progress, block_size
            Likewise.

        Returns
        -------
        MultiGLMResults
            ``coef`` is the natural log of the fold change. The table also has
            ``log2_fold_change``, its limits ``log2_ci_lower`` and ``log2_ci_upper``, and
            ``mean_count``, the mean of the counts over the size factors.
        """
        if not self._study.counts:
            raise TypeError("build a CountGLM with sm_fdx.counts.glm, which prepares the counts")
        layout = CountDesign.of(self._study, test, self._table.detected[self.expressed.to_numpy()])
        given = resampling or (None if flips is None else "sign-flip")
        choice = choose(layout, self._model, score, given)
        chosen = copy.copy(self)
        chosen._study = self._study_for(choice.model, choice.note)
        results = MultiGLM.fit(
            chosen,
            test,
            alpha=alpha,
            gamma=gamma,
            method=method,
            alternative=alternative,
            score=choice.score,
            resampling=choice.resampling,
            n_resamples=n_resamples,
            flips=flips,
            cov_type=cov_type or choice.cov_type,
            skew=skew,
            n_subsets=n_subsets,
            budget=budget,
            rng=rng,
            n_jobs=n_jobs,
            client=client,
            progress=progress,
            block_size=block_size,
        )
        results.model = self
        return results

    def _study_for(self, model: str, note: str) -> Study:
        """Return the study with the responses and the family of `model`."""
        study = replace(self._study, notices=(notice("count-choice", note), *self._study.notices))
        if model != "log":
            return self._for_means(replace(study, families=[as_family(model)]))
        logs = log_shares(self._table, study.vectors["exposure"], slice(None), PRIOR_COUNT)
        responses = replace(study.responses, values=Columns(logs, np.arange(len(logs))))
        return replace(study, responses=responses, vectors={}, families=[as_family("gaussian")])

    def _for_means(self, study: Study) -> Study:
        """Mend size factors that would make the typical gene's mean follow the design."""
        if not self._by_ratios:
            return study
        sizes, design = study.vectors["exposure"], study.design
        ones = np.ones((1, study.n_rows))
        columns = np.vstack([ones, design.columns[0]])[None]
        factors = mean_scale(self._table, sizes, Basis.of(columns, ones, absorbed_levels(design)))
        if (gap := factors.max() / factors.min() - 1) < _TOLERATED_GAP:
            return study
        note = notice(
            "size-factors",
            f"With those size factors the typical gene's mean differed by {gap:.0%} across the "
            "design, as it does when one group is noisier, so they were adjusted for that.",
        )
        return replace(study, vectors={"exposure": sizes * factors}, notices=(*study.notices, note))

    def _finish(self, record: Record) -> Record:
        """Add the fold changes and the mean counts."""
        first, single = np.cumsum(record.sizes) - record.sizes, record.sizes == 1
        names = "log2_fold_change", "log2_ci_lower", "log2_ci_upper"
        logs = record.values[:, len(record.columns) :], *pointwise(record, as_share("alpha", 0.05))
        extras = {
            name: np.where(single, values[:, first], np.nan) / np.log(2)
            for name, values in zip(names, logs, strict=True)
        }
        sizes = self.size_factors.to_numpy()
        means = self._table.values.T @ (1 / sizes) / len(sizes)
        extras["mean_count"] = np.repeat(means[:, None], len(record.terms), axis=1)
        return replace(record, extras=extras)


def glm(
    formula: str,
    data: Any,
    *,
    responses: Any = None,
    normalization: Any = "tmm",
    min_count: float = 10,
    min_samples: float | None = None,
    model: str = "auto",
    groups: Any = None,
    strata: Any = None,
    missing: str = "drop",
    subset: Any = None,
    layer: str | None = None,
    eval_env: Any = None,
) -> CountGLM:
    """Build a model for raw counts, whose ``fit(test)`` needs no further option.

    Parameters
    ----------
    formula : str
        The design, such as ``"~ treatment + donor"``.
    data : DataFrame
        One row for each sample.
    responses : DataFrame, array_like, sparse matrix or AnnData
        Raw counts, samples by genes; or names of columns, as in `sm_fdx.glm`. Tallies such as
        ``__no_feature`` are left out.
    normalization : {"tmm", "median-ratio", "total"}, str or array_like
        A method of `size_factors`. Or your own factors, which include the depth: a vector, a
        column's name, or an expression such as ``"lib_size * norm_factor"``.
    min_count, min_samples : float, optional
        As in `expressed`. A gene that falls short keeps its row, with the status
        ``"too few counts"``. With ``min_count=0`` every gene that has a read is tested.
        By default `min_samples` is a quarter of what `expressed` asks for, but 3 if that is less
        and `expressed` asks for 3 or more.
    model : {"auto", "log", "poisson", "negbin"}
        A linear model of the log counts, or a GLM of the counts. By default `CountGLM.fit`
        chooses from the design.
    groups, strata, missing, subset, layer, eval_env
        As in `sm_fdx.glm`. Size factors and the filter use only the samples that are analysed.

    Returns
    -------
    CountGLM

    Raises
    ------
    ValueError
        If the counts are negative, missing, normalized or logged, or a sample has no reads.
    """
    check_choice("model", model, MODELS)
    named = isinstance(normalization, str) and normalization in NORMALIZATIONS
    if normalization is None:
        check_choice("normalization", normalization, NORMALIZATIONS)
    found = CountGLM.from_formula(
        formula,
        data,
        responses=responses,
        family="poisson",
        exposure=None if named else normalization,
        groups=groups,
        strata=strata,
        missing=missing,
        subset=subset,
        layer=layer,
        eval_env=capture(eval_env, 1),
    )
    assert isinstance(found, CountGLM)
    if found._study.matrices:
        raise ValueError("normalization must be one size factor for each sample, not a matrix")
    found._prepare(normalization if named else None, min_count, min_samples, model)
    return found


def _default_samples(design: Design) -> int:
    """Ask for fewer samples than edgeR, which loses genes that one group expresses weakly."""
    usual = samples_needed(smallest_group(design.columns[0], absorbed_levels(design)))
    return min(usual, max(3, -(-usual // 4)))


def _count_study(
    study: Study, table: CountTable, sizes: Floats, kept: Bools, notes: list[Notice]
) -> Study:
    """Put the genes in the place of all the columns, and the size factors in as exposure."""
    responses = replace(
        study.responses,
        labels=table.genes,
        values=Columns(table.values, np.arange(study.n_rows)),
        status=np.where(kept, Status.OK, Status.FILTERED).astype(np.uint8),
    )
    return replace(
        study,
        responses=responses,
        vectors={"exposure": sizes},
        family_codes=study.family_codes[table.is_gene],
        features=None if study.features is None else study.features[table.is_gene],
        counts=True,
        notices=(*notes, *study.notices),
    )
