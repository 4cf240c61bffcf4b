"""`CountGLM`, which filters and normalizes a count table, and chooses its model."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from sm_fdx._base.checks import name_some
from sm_fdx._base.record import Record
from sm_fdx._base.status import Status
from sm_fdx._base.typing import Matrix, Seed, Test
from sm_fdx._engine.core.levels import as_share
from sm_fdx._model.base import Model
from sm_fdx._model.habits import explained
from sm_fdx._model.intervals import pointwise
from sm_fdx._model.model import MultiGLM
from sm_fdx._model.results import MultiGLMResults
from sm_fdx._run.plan import DEFAULT_SCORE, Options
from sm_fdx._study.data.numeric import INPUTS
from sm_fdx._study.design.terms import resolve_tests, shorthand
from sm_fdx._study.margins import check_margin
from sm_fdx._study.parts import HypothesisFamily
from sm_fdx._study.study import Study
from sm_fdx.counts._choice import Choice, CountDesign, choose, typical
from sm_fdx.counts._cohort import Cohort
from sm_fdx.counts._comparison import Comparison
from sm_fdx.counts._depth import NORMALIZATIONS
from sm_fdx.counts._fitted import fitted_study, gene_study, interleave
from sm_fdx.counts._table import CountTable

if TYPE_CHECKING:
    from dask.distributed import Client


class CountGLM(MultiGLM):
    """A model for each gene of a count table, as `glm` returns it.

    Attributes
    ----------
    size_factors : Series
        For each sample in use, with geometric mean 1. With `by`, they are indexed by subgroup
        and sample, and have that mean in each subgroup.
    expressed : Series
        Whether each gene passed the filter. With `by`, it is indexed by gene and subgroup.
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
        by = study.subgroups and study.subgroups.occupied()
        given = normalization or study.vectors["exposure"]
        cohorts = [
            Cohort.of(rows, table, study.design, given, min_count, min_samples)
            for rows in (np.ones((1, study.n_rows), dtype=bool) if by is None else by.masks)
        ]
        kept = interleave([cohort.kept for cohort in cohorts])
        if not kept.any():
            raise ValueError(f"no gene has {cohorts[0].rule}; lower min_count or min_samples")
        self._cohorts, self._model = cohorts, model
        self._study = gene_study(replace(study, subgroups=by), table, cohorts)
        self.subgroups = by and by.labels.tolist()
        sizes = [pd.Series(x.depth.sizes, x.table.samples, copy=True) for x in cohorts]
        joined = sizes[0] if by is None else pd.concat(sizes, keys=by.labels)
        self.size_factors = joined.rename("size_factor")
        genes = self._study.split().responses.labels if by else table.genes.rename("response")
        self.expressed = pd.Series(kept, genes, name="expressed")

    @property
    def _constructor(self) -> str:
        return "sm_fdx.counts.glm"

    @explained("fit")
    def fit(
        self,
        test: Test,
        *,
        alpha: float = 0.05,
        gamma: float = 0.1,
        method: str = "single-step",
        alternative: str = "two-sided",
        lfc: float | None = None,
        margin: float | None = None,
        score: str | None = None,
        resampling: str | None = None,
        n_resamples: int = 4999,
        flips: Matrix | None = None,
        cov_type: str | None = None,
        skew: str = "auto",
        n_subsets: int = 25,
        budget: int | None = None,
        rng: Seed = None,
        n_jobs: int | None = None,
        client: Client | None = None,
        progress: bool | None = None,
        block_size: int | None = None,
    ) -> MultiGLMResults:
        """Test a term in every expressed gene, and control the false discoveries.

        Parameters
        ----------
        test : str or list of str
            A term, a design column or a contrast, as in `sm_fdx.MultiGLM.fit`.
        lfc : float, optional
            Test for a log2 fold change beyond this, in either direction unless `alternative` says
            which: 1 asks for more than twofold. Smaller changes count as false discoveries.
        margin : float, optional
            The same on the scale of ``coef``, the natural log.
        alpha, gamma : float, default 0.05 and 0.1
            With probability ``1 - alpha``, at most a share `gamma` of the discoveries are false.
        method : str, default "single-step"
            With up to about six samples a group, ``"residual"`` usually finds more. It is supported
            only by simulation, so choose it before you look at the results. `sm_fdx.MultiGLM.fit`
            lists the other methods.
        score, resampling, cov_type : str, optional
            By default chosen for the study, never by what is discovered. A note says how.
        alternative, n_resamples, flips, skew, n_subsets, budget, rng
            As in `sm_fdx.MultiGLM.fit`.
        n_jobs, client, progress, block_size
            Likewise.

        Returns
        -------
        MultiGLMResults
            ``coef`` is the natural log of the fold change. The table also has
            ``log2_fold_change``, its limits ``log2_ci_lower`` and ``log2_ci_upper``, and
            ``mean_count``, the mean of the counts over the size factors.

        Raises
        ------
        ValueError
            If `test` is about a mean, such as one group's, and so is no fold change.

        Notes
        -----
        Small studies usually get a linear model of the log counts, with moderated variances and
        rotation. Large, sparse or clustered ones get a Poisson model with sign flips, which does
        not assume Poisson variance.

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
        >>> genes = model.fit("treat", n_resamples=999, rng=0).discoveries
        >>> genes["log2_fold_change"].round().sort_index().to_dict()
        {0: 2.0, 1: 2.0, 2: 2.0, 3: 2.0, 4: 2.0}
        """
        if not hasattr(self, "_cohorts"):
            raise TypeError("build a CountGLM with sm_fdx.counts.glm, which prepares the counts")
        if lfc is not None:
            if margin is not None:
                raise ValueError("give lfc or margin, which is lfc times log(2), but not both")
            margin = check_margin("lfc", lfc) * np.log(2)
        hypotheses, design = resolve_tests(test, self._study.design)
        for hypothesis in hypotheses:
            Comparison(hypothesis, design).check()
        designs = [design.on_rows(cohort.rows) for cohort in self._cohorts]
        comparisons = [
            [Comparison(h, cohort_design) for h in hypotheses] for cohort_design in designs
        ]
        resampling = resampling or (None if flips is None else "sign-flip")
        choice = self._choose(comparisons, score, resampling)
        if method == "residual" and resampling is None and choice.resampling != "rotation":
            choice = self._choose(comparisons, score, "rotation")
        # The default score may give way to another, if the user did not name it.
        used_score = score if choice.score == DEFAULT_SCORE else choice.score
        chosen = {"resampling"} if resampling is None else set()
        chosen |= set() if used_score == score else {"score"}
        left_open = {"cov_type"} if cov_type is None else set()
        # If the table is too far from normal for the rotation that was chosen, choose again.
        free = score is None and resampling is None and cov_type != "moderated"
        if free and choice.resampling == "rotation" and method != "residual":
            left_open |= {"score", "resampling"}
        study = fitted_study(self._study, self._cohorts, comparisons, choice.model)
        study = replace(study, notices=(*choice.notices, *study.notices))
        results = _ChosenModel(self, study, frozenset(chosen), frozenset(left_open)).fit(
            test,
            alpha=alpha,
            gamma=gamma,
            method=method,
            alternative=alternative,
            margin=margin,
            score=used_score,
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

    def _choose(
        self, comparisons: list[list[Comparison]], score: str | None, resampling: str | None
    ) -> Choice:
        """Choose for the subgroups that have something to test."""
        layouts = [
            CountDesign.of(
                tests, self._study.groups is not None, cohort.table.detected[cohort.kept]
            )
            for cohort, tests in zip(self._cohorts, comparisons, strict=True)
            if cohort.kept.any() and any(x.directions.any() for x in tests)
        ]
        if not layouts:
            raise ValueError(
                f"{comparisons[0][0].name!r} cannot be estimated within any subgroup that has "
                "enough reads: it is constant there, or collinear with the other terms"
            )
        return choose(typical(layouts), self._model, score, resampling)

    def _finish(self, record: Record) -> Record:
        """Add the fold changes and the mean counts, and leave no estimate without reads."""
        unread = np.repeat(record.status == Status.FILTERED, record.sizes, axis=1)
        for table in (record.values, record.errors):
            table[:, len(record.columns) :][unread] = np.nan
        first, single = np.cumsum(record.sizes) - record.sizes, record.sizes == 1
        names = "log2_fold_change", "log2_ci_lower", "log2_ci_upper"
        logs = record.values[:, len(record.columns) :], *pointwise(record, as_share("alpha", 0.05))
        extras = {
            name: np.where(single, values[:, first], np.nan) / np.log(2)
            for name, values in zip(names, logs, strict=True)
        }
        means = interleave([cohort.mean_counts() for cohort in self._cohorts])
        extras["mean_count"] = np.repeat(means[:, None], len(record.terms), axis=1)
        return replace(record, extras=extras)


@dataclass
class _ChosenModel(Model):
    """The `study` that a count `model` fits for one test. The other fields are of `Options`."""

    model: CountGLM
    study: Study
    chosen: frozenset[str]
    left_open: frozenset[str]

    @property
    def _n_responses(self) -> int:
        return len(self.study.responses.labels)

    def _hypotheses(self, test: Any, options: Options) -> tuple[HypothesisFamily, Options]:
        test = [test] if shorthand(test) else test
        options = replace(options, chosen=self.chosen, left_open=options.left_open | self.left_open)
        return HypothesisFamily.of_study(self.study, test, self.model.formula), options

    def _finish(self, record: Record) -> Record:
        return self.model._finish(record)
