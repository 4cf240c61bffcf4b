"""From a table of raw counts to a list of genes or taxa. Rows are samples, as everywhere."""

from sm_fdx._io.omics.read import read_counts
from sm_fdx._study.data.cells import sum_cells
from sm_fdx.counts._build import glm
from sm_fdx.counts._choice import MODELS
from sm_fdx.counts._depth import NORMALIZATIONS
from sm_fdx.counts._model import CountGLM
from sm_fdx.counts._steps import expressed, log_cpm, size_factors

__all__ = [
    "MODELS",
    "NORMALIZATIONS",
    "CountGLM",
    "expressed",
    "glm",
    "log_cpm",
    "read_counts",
    "size_factors",
    "sum_cells",
]
