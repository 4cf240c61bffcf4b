"""Answer the calls that statsmodels would take with the calls that work here.

The tables stand apart, so that the signatures hold only the arguments that exist.
"""

from __future__ import annotations

import functools
import inspect
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from typing import TYPE_CHECKING, Any, TypeVar, cast

from sm_fdx._base.checks import name_some, suggest
from sm_fdx._glm.estimates import COV_TYPES

F = TypeVar("F", bound=Callable[..., Any])


def _each(table: Mapping[str, str]) -> dict[str, str]:
    return {name: text for names, text in table.items() for name in names.split()}


# Other packages' names for our arguments.
_SYNONYMS = _each(
    {
        "seed random_state random_seed": "rng",
        "cluster clusters cluster_col": "groups",
        "term terms hypothesis hypotheses contrast r_matrix coef": "test",
        "n_perm n_permutations nperm n_flips n_boot nrep reps": "n_resamples",
        "fdr fdp q": "gamma",
        "vcov robust": "cov_type",
        "counts outcomes endog y": "responses",
        "df": "data",
        "family": "model",
        "offset exposure size_factors": "normalization",
    }
)
_GROUPS = "give the clusters to the model, as in {model}(..., groups='clinic')"
# Arguments that have no one counterpart.
_ARGUMENTS = _each(
    {
        "weights wt": "sm_fdx.glm(..., var_weights='w') takes precision and sampling weights, "
        "as WLS does, and freq_weights='n' counts of identical rows",
        "cov_kwds": f"{_GROUPS}, which also clusters the standard errors",
        "cov_struct re_formula vc_formula": f"{_GROUPS}, or fit each model in statsmodels and "
        "pass the results to sm_fdx.from_results",
        "link": "give it to the family, as in family=sm.families.Gamma(sm.families.links.Log())",
        "use_t": "cov_type='HC2', or 'CR2' with groups, gives t intervals",
        "disp maxiter max_iter tol start_params full_output scale hasconst": "leave it out; a "
        "fit that fails is reported in res.status",
        "lfc": "use margin=, on the coefficient's scale; lfc is for sm_fdx.counts.glm",
        "drop_cols": "leave those columns out of the formula",
    }
)
# Values that statsmodels takes.
_VALUES = {
    "method": _each(
        {
            "bonferroni holm hs sidak holm-sidak hommel simes-hochberg maxt": "gamma=0 with "
            "method='sequential' controls the familywise error rate",
            "fdr_bh fdr_by fdr_tsbh fdr bh": "leave it out, and set the tolerated share of false "
            "discoveries by gamma; res.compare() shows what Benjamini-Hochberg would find",
            "irls newton bfgs lbfgs nm pinv qr": "it names the multiple testing procedure, and "
            "not the optimizer; leave it out",
        }
    ),
    "alternative": {"larger": "write 'greater'", "smaller": "write 'less'"},
    "cov_type": _each(
        {
            "robust": "the default is robust, and so is cov_type='HC3'",
            "hac hac-panel hac-groupsum": f"for rows that depend on each other, {_GROUPS}",
        }
    ),
    "missing": {"none": "write missing='raise' to refuse missing values"},
}
_ONE_MODEL = (
    "fit the response that you want in statsmodels, as in smf.glm('y ~ x', data).fit().{name}"
)
#: Attributes of statsmodels' results, and of its models.
OF_RESULTS = _each(
    {
        "predict get_prediction fittedvalues mu resid resid_pearson resid_deviance resid_response "
        "rsquared rsquared_adj pseudo_rsquared prsquared aic bic llf llnull deviance pearson_chi2 "
        "fvalue f_pvalue cov_params get_margeff get_influence scale df_model": "these results "
        f"keep only estimates and tests; {_ONE_MODEL}",
        "t_test f_test wald_test score_test wald_test_terms t_test_pairwise": "give the hypothesis "
        "to the model, as in model.fit('a - b'), model.fit('a, b') or model.fit('pairwise(arm)')",
        "get_robustcov_results": "fit again, as in model.fit(term, cov_type='HC3')",
        "summary2": "use summary(), summary_frame() or table()",
        "pvalues_corrected pvals_corrected padj qvalues": "use pvalues_adj",
        "rejected significant": "use reject or discoveries",
        "converged": "use status",
        "load": "use sm_fdx.load(path)",
    }
)
OF_MODELS = _each(
    {
        "summary summary_frame params pvalues bse conf_int reject": "fit it first, as in "
        "model.fit(term).{name}",
        "predict": _ONE_MODEL,
        "fit_regularized": "a penalized fit has no valid test; use fit(term)",
        "fit_constrained": "give the hypothesis to fit, as in model.fit('a = 1')",
    }
)
_SPELLINGS = {name.lower(): name for name in COV_TYPES}
# The arguments of each explained call, by the name under which users know it.
_TAKES: defaultdict[str, set[str]] = defaultdict(set)


class Explaining:
    """Says what to use in place of an attribute that statsmodels has."""

    _habits: Mapping[str, str] = {}

    # Hidden from type checkers, which would otherwise accept any misspelt name.
    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            if name not in self._habits:
                return object.__getattribute__(self, name)
            advice = self._habits[name].format(name=name)
            raise AttributeError(f"{type(self).__name__} has no {name}: {advice}")


def explained(call: str) -> Callable[[F], F]:
    """Make a function, which users know as `call`, explain the arguments that it cannot take.

    A model that is its first argument names its `_constructor` and its `_terms`.
    """

    def decorate(function: F) -> F:
        signature = inspect.signature(function)
        _TAKES[call].update(signature.parameters)

        @functools.wraps(function)
        def checked(*args: Any, **options: Any) -> Any:
            try:
                signature.bind(*args, **options)
            except TypeError as error:
                faults = "\n".join(_faults(call, signature, args, options))
                raise TypeError(faults or f"{call}(): {error}") from None
            for name, value in options.items():
                word = value.lower() if isinstance(value, str) else ""
                if advice := _VALUES.get(name, {}).get(word):
                    advice = advice.format(model=_constructor(call, args))
                    raise ValueError(f"there is no {name}={value!r}: {advice}")
                if name == "cov_type":
                    options[name] = _SPELLINGS.get(word, value)
            return function(*args, **options)

        return cast(F, checked)

    return decorate


def _constructor(call: str, args: tuple[Any, ...]) -> str:
    return str(args[0]._constructor) if call == "fit" else call


def _faults(
    call: str, signature: inspect.Signature, args: tuple[Any, ...], options: dict[str, Any]
) -> Iterator[str]:
    """Yield a sentence for each argument that is unknown, misplaced or missing."""
    params, model = signature.parameters, _constructor(call, args)
    for name in (name for name in options if name not in params):
        ours = name if name in _TAKES["fit"] | _TAKES[model] else _SYNONYMS.get(name, name)
        if name in _SYNONYMS and _SYNONYMS[name] in params:
            advice = f"use {_SYNONYMS[name]}="
        elif ours in _TAKES["fit"] and call != "fit":
            advice = f"give {ours} to fit, as in {model}(...).fit(term, {ours}=...)"
        elif ours in _TAKES[model]:
            advice = f"give {ours} to the model, as in {model}(..., {ours}=...).fit(term)"
        elif name in _ARGUMENTS:
            advice = _ARGUMENTS[name].format(model=model)
        elif ours in _TAKES["sm_fdx.glm"]:
            advice = f"sm_fdx.glm(..., {ours}=...) takes it"
        else:
            yield f"{call}() got an unexpected keyword argument {name!r}.{suggest(name, params)}"
            continue
        yield f"{call}() got an unexpected keyword argument {name!r}: {advice}."
    positional = [name for name, x in params.items() if x.kind is x.POSITIONAL_OR_KEYWORD]
    if len(args) > len(positional):
        named = [name for name in positional if name not in ("self", "cls")]
        example = "family=..." if "family" in params else "groups=..."
        several = {"fit": "['a', 'b'], alpha=0.05", "sm_fdx.from_results": "[first, second]"}
        yield (
            f"{call}() takes only {' and '.join(named)} as positional arguments; write "
            f"{call}({several.get(call, ', '.join([*named, example]))})."
        )
    elif call == "fit" and len(args) < 2 and "test" not in options:
        terms = [term for term in args[0]._terms if term not in ("Intercept", "const")]
        terms = terms or args[0]._terms
        yield (
            f"fit() is missing the term to test, as in fit({terms[0]!r}), or a list of them. The "
            f"terms are {name_some(terms, 20)}."
        )
