"""The model that is made of fitted statsmodels results."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from statsmodels.base.model import Results
from statsmodels.base.wrapper import ResultsWrapper

from sm_fdx._base.checks import counted, name_some
from sm_fdx._base.typing import Labels
from sm_fdx._model.base import Model
from sm_fdx._model.habits import explained
from sm_fdx._run.plan import Options
from sm_fdx._scores.table import SCORES
from sm_fdx._study.fitted.asking import Asked, ask
from sm_fdx._study.fitted.family import ModelFamily
from sm_fdx._study.parts import HypothesisFamily


@explained("sm_fdx.from_results")
def from_results(
    results: Mapping[Any, ResultsWrapper | Results] | Sequence[ResultsWrapper | Results],
    *,
    groups: Labels | None = None,
    strata: Labels | None = None,
) -> MultiModel:
    """Make one family of the models that you have fitted with statsmodels.

    The models may be of different kinds, and have different covariates and rows. Rows are matched
    by their labels. Weights, offsets, exposures and clusters carry over, and the results are not
    changed.

    Parameters
    ----------
    results : dict or list
        Results of OLS, WLS, GLM, GEE, MixedLM, Logit, Probit and Poisson; of ordered, beta,
        negative binomial, generalized Poisson, zero-inflated, truncated, hurdle, multinomial,
        conditional logit and Cox models; or of any likelihood that has ``score_obs``. A dict's
        keys label them. A list's are labelled by their responses, or numbered if those repeat.
    groups : str, list or array_like, optional
        Cluster labels, or the name of their column in the formulas' data; two for two-way
        clusters. By default, the clusters that the results have.
    strata : str, list or array_like, optional
        Likewise, the blocks to permute within.

    Returns
    -------
    MultiModel
        Call its ``fit`` with the term to test.

    Raises
    ------
    TypeError
        If a result has no valid score, as a penalized or time-series model has not, nor one with
        crossed random effects.
    ValueError
        If the labels do not settle which rows are the same observations.

    See Also
    --------
    glm : Fit many GLMs from one formula, which is much faster than a loop.

    Notes
    -----
    The estimates and standard errors stay each result's own. The p-values come from sign-flipped
    score tests, for which each model is fitted again without the tested term. A person must have
    the same row label in every model, so take subsets without ``reset_index()``. For models that
    are not GLMs the statistic is ours and unpublished, and valid in large samples.

    Examples
    --------
    >>> import sm_fdx, statsmodels.api as sm, statsmodels.formula.api as smf
    >>> votes = sm.datasets.anes96.load_pandas().data
    >>> fits = {
    ...     "vote": smf.logit("vote ~ income + age", votes).fit(disp=0),
    ...     "news": smf.ols("TVnews ~ income + age", votes).fit(),
    ... }
    >>> sm_fdx.from_results(fits).fit("income", rng=0).reject.to_dict()
    {'vote': True, 'news': False}
    """
    return MultiModel(ModelFamily.of(results, groups, strata))


class MultiModel(Model):
    """Fitted statsmodels results on common rows, as `from_results` returns them.

    In `fit`, `score` and `skew` are for the linear models and GLMs, and the others have a score of
    their own. Permutation and rotation need linear models or GLMs with one design and one test.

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

    @property
    def _n_responses(self) -> int:
        return len(self.endog_names)

    @property
    def _constructor(self) -> str:
        return "sm_fdx.from_results"

    @property
    def _terms(self) -> list[Any]:
        return list(dict.fromkeys(term for x in self._family.models for term in x.equation.terms))

    def _hypotheses(self, test: Any, options: Options) -> tuple[HypothesisFamily, Options]:
        models, cov_type = self._family, options.cov_type
        if "cov_type" not in options.left_open and any(
            x.cov_type != cov_type for x in models.models
        ):
            raise ValueError(
                f"cov_type={cov_type!r} cannot be applied, since the standard errors are the "
                "results' own; give it to each model's fit() in statsmodels. To resample clusters, "
                "call sm_fdx.from_results(..., groups='clinic')"
            )
        asked = ask(models, test)
        # Other resamples serve only one design, and some options pool all responses.
        pools = SCORES[options.score].traits.pools_variances or options.skew == "correct"
        family = HypothesisFamily.of_results(models, asked, split=options.flips and not pools)
        _check_options(models, asked, options, len(family.parts))
        return family, replace(options, left_open=options.left_open - {"cov_type"})

    def __repr__(self) -> str:
        counts = counted(len(self.endog_names), "result"), counted(self.nobs, "row")
        kinds = dict.fromkeys(model.kind.name for model in self._family.models)
        return f"<MultiModel: {', '.join(counts)}, {name_some(kinds)}>"


def _check_options(family: ModelFamily, asked: Asked, options: Options, n_parts: int) -> None:
    """Refuse the options that only GLMs, or only single coefficients, can have."""
    others = [j for j in asked.tests if not family.models[j].is_glm]
    names = name_some(family.labels[others])
    if not options.flips and (others or n_parts > 1):
        cause = f"{names} is no GLM" if others else "the models have different tests"
        raise ValueError(
            f"resampling={options.resampling!r} cannot be used, since {cause}; leave it out"
        )
    if not options.flips and (whitened := [j for j in asked.tests if family.models[j].whitened]):
        raise ValueError(
            f"resampling={options.resampling!r} cannot be used, since the rows of "
            f"{name_some(family.labels[whitened])} are correlated within groups; leave it out"
        )
    if len(others) == len(asked.tests) and (options.named or options.skew == "correct"):
        option = f"score={options.score!r}" if options.named else "skew='correct'"
        raise ValueError(f"{option} is for GLMs, and {names} has a score of its own; leave it out")
    for j, tests in asked.tests.items() if options.alternative != "two-sided" else ():
        for h in (h for h in tests.values() if len(h.contrasts) > 1):
            raise ValueError(
                f"{h.name!r} has several coefficients in {family.labels[j]!r}, and a joint test "
                f"is two-sided; test one of {name_some(h.names, 3)} for "
                f"alternative={options.alternative!r}"
            )
