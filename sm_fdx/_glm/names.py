"""What people call their models: a family and link here, or a model to fit in statsmodels."""

from __future__ import annotations

import re

from statsmodels.genmod import families as sm

from sm_fdx._base.checks import name_some, suggest

NAMED = {
    "gaussian": sm.Gaussian,
    "binomial": sm.Binomial,
    "poisson": sm.Poisson,
    "gamma": sm.Gamma,
    "inverse_gaussian": sm.InverseGaussian,
    "tweedie": sm.Tweedie,
    "negbin": sm.Poisson,
}
#: Binomial models that go by the name of their link.
BINARY = {"probit": sm.links.Probit, "cloglog": sm.links.CLogLog}
_ALIASES = {
    "gaussian": "normal ols wls linear lm regress lpm",
    "binomial": "logit logistic bernoulli binary",
    "poisson": "ppml",
    "negbin": "negativebinomial nb nb2 nbreg",
    "ordinal": "ordered orderedlogit ordinallogit ologit orderedmodel polr clm proportionalodds",
    "oprobit": "orderedprobit ordinalprobit",
    "cox": "coxph stcox phreg survival",
    "multinomial": "mnlogit mlogit multinomiallogit nominal",
    "clogit": "conditionallogit",
    "beta": "betareg betamodel",
    "zip": "zeroinflated zeroinflatedpoisson",
    "zinb": "zeroinflatednegativebinomial zeroinflatednegativebinomialp",
    "hurdle": "hurdlecountmodel",
    "genpoisson": "generalizedpoisson",
}
# Each model's module, class, further arguments, and arguments of its fit.
_SEARCH = 'method="bfgs", maxiter=500, disp=0'
_FITTED = {
    "ordinal": ("miscmodels.ordinal_model", "OrderedModel", ', distr="logit"', _SEARCH),
    "oprobit": ("miscmodels.ordinal_model", "OrderedModel", ', distr="probit"', _SEARCH),
    "cox": ("duration.hazard_regression", "PHReg", ', status=data[f"{y}_event"]', ""),
    "multinomial": ("discrete.discrete_model", "MNLogit", "", "disp=0"),
    "clogit": ("discrete.conditional_models", "ConditionalLogit", ', groups=data["set"]', "disp=0"),
    "beta": ("othermod.betareg", "BetaModel", "", _SEARCH),
    "zip": ("discrete.count_model", "ZeroInflatedPoisson", "", _SEARCH),
    "zinb": ("discrete.count_model", "ZeroInflatedNegativeBinomialP", "", _SEARCH),
    "hurdle": ("discrete.truncated_model", "HurdleCountModel", "", _SEARCH),
    "genpoisson": ("discrete.discrete_model", "GeneralizedPoisson", "", _SEARCH),
}
_KNOWN = {name.replace("_", ""): name for name in (*NAMED, *BINARY, *_FITTED)}
_KNOWN |= {alias: name for name, aliases in _ALIASES.items() for alias in aliases.split()}


def family_name(text: str) -> str:
    """Return the key in `NAMED` or `BINARY` that `text` stands for, or say what to do instead."""
    word = re.sub(r"[-_. ]", "", text.lower())
    name = _KNOWN.get(word)
    if name in _FITTED:
        raise ValueError(f"family {text!r} is not a GLM. {fitted_call(name)}")
    if name is not None:
        return name
    if word in ("quasipoisson", "quasibinomial"):
        raise ValueError(
            f"for family {text!r} write {word.removeprefix('quasi')!r}: the default test and "
            "standard errors already allow for any dispersion"
        )
    raise ValueError(
        f"unknown family {text!r}.{suggest(word, [*NAMED, *_KNOWN])} Use a statsmodels family or "
        f"one of {name_some([*NAMED, 'logit', *BINARY], 10)}. Models of other kinds are fitted in "
        "statsmodels and passed to sm_fdx.from_results"
    )


def fitted_call(name: str) -> str:
    """Show how to fit a model in statsmodels, and test it here."""
    module, model, more, options = _FITTED[name]
    right = "0 + x + z" if name == "clogit" else "x + z"
    return (
        "Fit each outcome in statsmodels, and test the results together:\n"
        f"    from statsmodels.{module} import {model}\n"
        f'    models = {{y: {model}.from_formula(f"{{y}} ~ {right}", data{more}) for y in names}}\n'
        f"    fits = {{y: model.fit({options}) for y, model in models.items()}}\n"
        '    res = sm_fdx.from_results(fits).fit("x")'
    )
