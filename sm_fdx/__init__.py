"""Many-response GLMs for statsmodels, with control of false discovery exceedance."""

from importlib.metadata import version

from sm_fdx import procedures
from sm_fdx._base.checks import FDXWarning
from sm_fdx._model.fdx import FDXResult, fdx
from sm_fdx._model.model import MultiGLM
from sm_fdx._model.results import MultiGLMResults, load

glm = MultiGLM.from_formula

__all__ = [
    "FDXResult",
    "FDXWarning",
    "MultiGLM",
    "MultiGLMResults",
    "fdx",
    "glm",
    "load",
    "procedures",
]
__version__ = version("sm_fdx")
