"""Many-response GLMs for statsmodels, with control of false discovery exceedance."""

# Each name is imported when it is first used, so that the command's help needs none of them.
import warnings as _warnings
from importlib import import_module as _import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from sm_fdx import counts, procedures
    from sm_fdx._base.checks import FDXWarning
    from sm_fdx._base.notices import Notice
    from sm_fdx._io.public import read_table
    from sm_fdx._model.fdx import FDXResult, fdx
    from sm_fdx._model.from_results import from_results
    from sm_fdx._model.model import MultiGLM
    from sm_fdx._model.results import MultiGLMResults, load

    glm = MultiGLM.from_formula
    __version__: str

__all__ = [
    "FDXResult",
    "FDXWarning",
    "MultiGLM",
    "MultiGLMResults",
    "Notice",
    "counts",
    "fdx",
    "from_results",
    "glm",
    "load",
    "procedures",
    "read_table",
]

_HOMES = {
    "FDXResult": "_model.fdx:FDXResult",
    "FDXWarning": "_base.checks:FDXWarning",
    "MultiGLM": "_model.model:MultiGLM",
    "MultiGLMResults": "_model.results:MultiGLMResults",
    "Notice": "_base.notices:Notice",
    "__version__": "_base.version:VERSION",
    "counts": "counts",
    "fdx": "_model.fdx:fdx",
    "from_results": "_model.from_results:from_results",
    "glm": "_model.model:MultiGLM:from_formula",
    "load": "_model.results:load",
    "procedures": "procedures",
    "read_table": "_io.public:read_table",
}
# What takes the place of statsmodels' names.
_INSTEAD = {
    **dict.fromkeys(("ols", "wls"), "sm_fdx.glm(formula, data), which is Gaussian by default"),
    **{x: f"sm_fdx.glm(formula, data, family={x!r})" for x in ("logit", "probit", "poisson")},
    **dict.fromkeys(("GLM", "OLS", "WLS", "Logit"), "sm_fdx.MultiGLM(Y, X, family=...)"),
    **dict.fromkeys(
        ("mixedlm", "gee", "phreg", "multipletests"),
        "sm_fdx.from_results(fits), with the models fitted in statsmodels",
    ),
    "families": "statsmodels' own, as in family=sm.families.Poisson(), or a name such as 'poisson'",
}
_FILTERS = [*_warnings.filters]


def _resolve(name: str) -> Any:
    if name not in _HOMES:
        advice = f": use {_INSTEAD[name]}" if name in _INSTEAD else ""
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}{advice}")
    module, *path = _HOMES[name].split(":")
    value = _import_behind_filters(f"{__name__}.{module}")
    for step in path:
        value = getattr(value, step)
    globals()[name] = value
    return value


def _import_behind_filters(module: str) -> Any:
    """Import as if at ``import sm_fdx``, before the warning filters that were set since.

    statsmodels puts an "always" filter first when it is imported, which would undo them.
    """
    with _warnings.catch_warnings():
        _warnings.filters = [*_FILTERS]
        imported = _import_module(module)
        added = [rule for rule in _warnings.filters if rule not in _FILTERS]
    since = [rule for rule in _warnings.filters if not any(rule is old for old in _FILTERS)]
    rest = [rule for rule in _warnings.filters if rule not in since]
    _warnings.filters = [*since, *added, *rest]
    return imported


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__, "__version__"} - {"TYPE_CHECKING", "Any"})


# Hidden from type checkers, which would otherwise accept any misspelt name.
if not TYPE_CHECKING:
    __getattr__ = _resolve
