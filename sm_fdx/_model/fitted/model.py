"""The model that is made of fitted statsmodels results."""

from __future__ import annotations

from typing import Any

from sm_fdx._base.checks import counted, draw_seed, name_some
from sm_fdx._engine.core.levels import ErrorLevels
from sm_fdx._engine.core.solution import Method
from sm_fdx._engine.solve import solve
from sm_fdx._model.fitted.analysis import observe_family
from sm_fdx._model.fitted.recording import record_family
from sm_fdx._model.results import MultiGLMResults
from sm_fdx._run.plan import DEFAULT_SCORE, Options, Workers
from sm_fdx._study.fitted.asking import ask
from sm_fdx._study.fitted.family import ModelFamily


def from_results(results: Any, *, groups: Any = None, strata: Any = None) -> MultiModel:
    """Make one family of the models that you have fitted with statsmodels.

    The models may be of different kinds, and have different covariates and rows. Rows are matched
    by their labels. Weights, offsets, exposures and clusters carry over, and the results are not
    changed.

    Parameters
    ----------
    results : dict or list
        Results of OLS, WLS, GLM, GEE, Logit, Probit and Poisson; of ordered, beta, negative
        binomial, generalized Poisson, zero-inflated, truncated, hurdle, multinomial, conditional
        logit and Cox models; or of any likelihood model that has ``score_obs``. A dict's keys
        label them. A list's are labelled by their responses, or numbered if those repeat.
    groups : str, list or array_like, optional
        Cluster labels, or the name of their column in the formulas' data; two for two-way
        clusters. By default, the clusters that the results have.
    strata : str, list or array_like, optional
        Likewise, the blocks to permute within.

    Returns
    -------
    MultiModel

    Raises
    ------
    TypeError
        If a result has no valid score, as a mixed, penalized or time-series model has not.
    ValueError
        If the labels do not settle which rows are the same observations.

    Examples
    --------
    >>> import sm_fdx, statsmodels.api as sm, statsmodels.formula.api as smf
    >>> votes = sm.datasets.anes96.load_pandas().data
    >>> fits = {
    ...     "vote": smf.logit("vote ~ income + age", votes).fit(disp=0),
    ...     "news": smf.ols("TVnews ~ income + age", votes).fit(),
    ... }
    >>> sm_fdx.from_results(fits).fit("income", rng=0).reject.tolist()
    [True, False]
    """
    return MultiModel(ModelFamily.of(results, groups, strata))


class MultiModel:
    """Fitted statsmodels results on common rows, as `from_results` returns them.

    Attributes
    ----------
    endog_names : list
        The results' labels.
    nobs : int
        The rows that any of the models uses.
    row_labels : Index
        Their labels.
    """

    def __init__(self, family: ModelFamily) -> None:
        self._family = family
        self.endog_names = list(family.labels)
        self.nobs = family.base.n_rows
        self.row_labels = family.base.rows.labels[family.base.kept]

    def fit(
        self,
        test: Any,
        *,
        alpha: float = 0.05,
        gamma: float = 0.1,
        method: str = "single-step",
        alternative: str = "two-sided",
        score: str | None = None,
        resampling: str = "sign-flip",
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
        """Test a term in each model, and control the false discoveries.

        Parameters
        ----------
        test : str, list or dict
            As in `MultiGLM.fit`: a term, a parameter, a contrast such as ``"dose = 0.5"``, or a
            list of them. Or a dict with one of those for each result.
        alpha, gamma, method, alternative, n_resamples, flips, n_subsets, budget, rng, progress
            As in `MultiGLM.fit`.
        score, skew, n_jobs, client, block_size
            Likewise, for the linear models and GLMs. The others have a score of their own.
        resampling : {"sign-flip", "permutation", "rotation"}
            The last two need linear models or GLMs with one design and one test.
        cov_type : None
            Standard errors are the results' own, so choose them when you fit each model.

        Returns
        -------
        MultiGLMResults

        Warns
        -----
        FDXWarning
            Once, if some results were not tested or the design is too weak.
        """
        family, seed = self._family, draw_seed(rng)
        if cov_type is not None and any(x.cov_type != cov_type for x in family.models):
            raise ValueError(
                f"cov_type={cov_type!r} cannot be applied, since the standard errors are the "
                "results' own; give it to each model's fit() in statsmodels"
            )
        levels, chosen = ErrorLevels.of(alpha, gamma), Method(method, n_subsets, budget, seed)
        named, score = score is not None, DEFAULT_SCORE if score is None else score
        # The checks of the estimates ask only whether their errors are robust.
        errors = "HC0" if any(x.cov_type != "nonrobust" for x in family.models) else "nonrobust"
        options = Options(
            alternative, score, resampling, n_resamples, errors, skew, seed, block_size, named
        )
        asked = ask(family, test)
        seen = observe_family(family, asked, flips, options, Workers(n_jobs, client, progress))
        solution = solve(seen.source, levels, chosen)
        record = record_family(family, asked, seen, options)
        results = MultiGLMResults(record, solution, model=self, source=seen.source)
        results._warn()
        return results

    def __repr__(self) -> str:
        counts = counted(len(self.endog_names), "result"), counted(self.nobs, "row")
        kinds = dict.fromkeys(model.kind.name for model in self._family.models)
        return f"<MultiModel: {', '.join(counts)}, {name_some(kinds)}>"
