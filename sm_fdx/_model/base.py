"""What every model shares: the one way from the arguments of `fit` to results."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from sm_fdx._base.checks import draw_seed
from sm_fdx._base.record import Record
from sm_fdx._base.typing import Matrix, Seed, Test
from sm_fdx._corrections.residual import require_rotation, residual_defaults
from sm_fdx._engine.core.levels import ErrorLevels
from sm_fdx._engine.core.solution import Method
from sm_fdx._model.analysis import analyse
from sm_fdx._model.habits import OF_MODELS, Explaining, explained
from sm_fdx._model.results import MultiGLMResults
from sm_fdx._resampling.table import RESAMPLINGS
from sm_fdx._run.plan import DEFAULT_SCORE, Options, Workers
from sm_fdx._scores.moderated import require_independent_gaussian
from sm_fdx._study.margins import check_margin, with_margin
from sm_fdx._study.parts import HypothesisFamily

if TYPE_CHECKING:
    from dask.distributed import Client


class Model(ABC, Explaining):
    """Responses and their designs, whether they came from a formula, arrays or fitted results."""

    _habits = OF_MODELS

    @property
    @abstractmethod
    def _n_responses(self) -> int:
        """How many responses there are."""

    @abstractmethod
    def _hypotheses(self, test: Any, options: Options) -> tuple[HypothesisFamily, Options]:
        """Return the hypotheses that `test` names, and the options with this model's defaults."""

    def _finish(self, record: Record) -> Record:
        """Let a subclass add to what a fit found."""
        return record

    @explained("fit")
    def fit(
        self,
        test: Test,
        *,
        alpha: float = 0.05,
        gamma: float = 0.1,
        method: str = "single-step",
        alternative: str = "two-sided",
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
        """Fit every response, test a term in each, and control the false discoveries.

        With probability ``1 - alpha``, at most a share `gamma` of the discoveries are false. The
        same holds among the top k discoveries, for every k. Most users need only `test`, `gamma`
        and `rng`.

        Parameters
        ----------
        test : str or list of str
            A term, a design column or a contrast such as ``"arm[T.b] - arm[T.c]"``. A term of
            several columns gets a joint test. A list makes one family of hypotheses, indexed
            by response and term. ``"pairwise(arm)"`` stands for the list of all contrasts
            between two levels of a factor, and ``"each(term)"`` for that of a term's columns.
            For fitted results, a dict gives each its own test.
        alpha : float, default 0.05
            The chance that the guarantee fails.
        gamma : float, default 0.1
            The tolerated share of false discoveries; 0 controls the familywise error rate.
        method : {"single-step", "sequential", "approximate", "certified", "residual"}
            ``"sequential"`` and ``"certified"`` can find more than the default, with the same
            guarantee; at gamma 0 they are step-down maxT. ``"approximate"`` has no guarantee.
            ``"residual"`` is for a few samples of many Gaussian responses: it removes the effects
            that it finds from the resamples, and is supported only by simulation.
        alternative : {"two-sided", "greater", "less"}
            On which side of its null value the coefficient lies under the alternative.
        margin : float, optional
            Test whether the effect is further than this from the null value, on the scale of the
            coefficient. Smaller effects count as false discoveries. An estimate within the margin
            has the statistic 0. A one-sided test uses the margin on its own side.
        score : str, optional
            How the resampled scores are scaled: ``"studentized"``, ``"leverage-adjusted"``,
            ``"jackknife"``, ``"standardized"``, ``"effective"``, ``"sandwich"``, ``"moderated"``
            or ``"half-moderated"``. The default is the first, but the second where there are few
            units for each covariate, or fixed effects link the clusters. The jackknife is the
            fastest, and the default for two-way clusters; it takes very large fixed effects, but
            has little power in small or unbalanced studies. The sandwich suits large trials with
            several arms, and moderation a few samples of many Gaussian responses. Half gives the
            prior half its weight, which finds more when many responses have effects. Permutation
            has a scale of its own.
        resampling : {"sign-flip", "permutation", "rotation"}, optional
            By default signs are flipped; ``method="residual"`` rotates.
        n_resamples : int, default 4999
            The number of random resamples. If no more distinct ones exist, each is used once.
        flips : array_like, optional
            Your own signs, resamples by rows or by clusters in sorted order, the identity first.
        cov_type : {"HC0", "HC1", "HC2", "HC3", "cluster", "CR2", "nonrobust"}, optional
            For standard errors and intervals only. The default is ``"HC0"``, or ``"cluster"`` with
            groups; where those would be too short it is ``"HC2"`` or ``"CR2"``, which give t
            intervals. A moderated score has its own. Fitted results keep theirs.
        skew : {"auto", "correct", "ignore"}
            When to correct the statistics for a skew that the responses have in common: where it
            would raise the error rate, always, or never.
        n_subsets : int, default 25
            The number of random sets in a step of ``"approximate"``.
        budget : int, optional
            The work that ``"certified"`` may spend; by default 1000.
        rng : int or numpy.random.Generator, optional
            By default a seed is drawn. The summary shows it, and the results keep it as `seed`.
        n_jobs : int, optional
            Threads; by default one for each core.
        client : dask.distributed.Client, optional
            Work on this cluster instead.
        progress : bool, optional
            By default a bar appears during long fits in a terminal or notebook.
        block_size : int, optional
            How many responses are worked on together. Like `n_jobs` and `client`, it changes
            time and memory but not the results.

        Returns
        -------
        MultiGLMResults
            Start with its ``summary()``, ``discoveries`` or ``table()``.

        Warns
        -----
        FDXWarning
            Once, if some responses were not tested or the design puts the results in doubt.

        Raises
        ------
        ValueError
            If an argument is wrong, or if no response at all can be tested.

        Notes
        -----
        Each response is fitted without the tested term. The signs of its score contributions are
        flipped at random, in the same way for all responses, and these resamples set the threshold.
        With sign flips the guarantee is asymptotic. The default scores are ours and unpublished,
        and in small samples are supported only by simulation. Choose every option before you look
        at the results.

        References
        ----------
        Hemerik, J. Resampling-based multi-resolution false discovery exceedance control.
        arXiv:2509.02376.

        Hemerik, J., Goeman, J. J. and Finos, L. (2020). Robust testing in generalized linear models
        by sign flipping score contributions. JRSS B 82, 841-864.

        Examples
        --------
        Step-down familywise error control over three outcomes:

        >>> import sm_fdx, statsmodels.api as sm
        >>> votes = sm.datasets.anes96.load_pandas().data
        >>> model = sm_fdx.glm("PID + selfLR + TVnews ~ income + age", votes)
        >>> res = model.fit("income", gamma=0, method="sequential", rng=0)
        >>> res.pvalues_adj.round(1).to_dict()
        {'PID': 0.0, 'selfLR': 0.3, 'TVnews': 0.3}
        """
        levels, seed = ErrorLevels.of(alpha, gamma), draw_seed(rng)
        procedure = Method(method, n_subsets, budget, seed)
        rotation_implied = procedure.is_residual and resampling is None
        score, resampling = residual_defaults(procedure, score, resampling, self._n_responses)
        given = {"score": score, "cov_type": cov_type}
        options = Options(
            alternative=alternative,
            score=DEFAULT_SCORE if score is None else score,
            resampling=resampling,
            n_resamples=n_resamples,
            cov_type="HC0" if cov_type is None else cov_type,
            skew=skew,
            seed=seed,
            block_size=block_size,
            named=score is not None,
            left_open=frozenset(name for name, value in given.items() if value is None),
        )
        margin = check_margin("margin", margin)
        family, options = self._hypotheses(test, options)
        family = with_margin(family, margin, alternative)
        for part in family.parts if rotation_implied else ():
            require_independent_gaussian(part.study, "method='residual'")
        if procedure.is_residual:
            require_rotation(RESAMPLINGS[options.resampling].assumes, options.resampling)
        first = replace(procedure, name="single-step") if procedure.is_residual else procedure
        workers = Workers(n_jobs, client, progress)
        record, solution, source = analyse(family, flips, options, workers, levels, first)
        record = replace(record, setup=replace(record.setup, margin=margin))
        results = MultiGLMResults(
            self._finish(record), solution, model=self, source=source, family=family
        )
        results = results._solved_again(levels, procedure)
        results._warn()
        return results
