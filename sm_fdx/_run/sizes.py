"""The sizes of batches and chunks, and how many threads fit in memory."""

from __future__ import annotations

import math

from sm_fdx._base.memory import available_bytes, require_memory
from sm_fdx._glm.levels import Levels
from sm_fdx._scores.table import SCORES
from sm_fdx._study.design.terms import Hypothesis
from sm_fdx._study.study import Study

# Values in one responses-by-rows array, enough to hide Python's overhead. In a large study memory
# counts for more, and a batch has half as many.
_BATCH_VALUES = 2**19
# With many rows, flips are costly to make, so more responses share them, up to this many values.
_LEAST_BATCH, _BATCH_LIMIT = 32, 2**26
_CHUNK_VALUES = 2**24
_KEPT_VALUES = 2**25


def _values_per_response(study: Study, hypotheses: list[Hypothesis], levels: Levels | None) -> int:
    """Estimate how many numbers the work on one response holds at once."""
    p, k = len(study.design.names), max(len(h.contrasts) for h in hypotheses)
    forms = SCORES["studentized"].count_linear_forms(k, p - k)
    absorbed = 0
    if levels is not None and len(levels.factors) > 1:
        # Each further factor needs sparse matrices, and to factorise them all a few dense squares.
        squares = 0 if levels.iterated else 4 * (levels.size - levels.factors[0].size) ** 2
        absorbed = squares + (4 if levels.iterated else 12) * len(levels.factors) * study.n_rows
    return study.n_rows * (forms + (3 + k) * p + 12) + absorbed


def batch_size(study: Study, hypotheses: list[Hypothesis], levels: Levels | None) -> int:
    """Return how many responses to work on together."""
    large = len(study.responses.labels) * study.n_rows > _KEPT_VALUES or study.n_rows > 2**12
    most_in_memory = (_BATCH_LIMIT >> large) // _values_per_response(study, hypotheses, levels)
    return max(1, min(max((_BATCH_VALUES >> large) // study.n_rows, _LEAST_BATCH), most_in_memory))


def room_for_scores(study: Study) -> float:
    """Return how many values a response may keep between the passes of a fit."""
    # Several absorbed factors give each response matrices that are not counted.
    return 0.0 if study.design.absorbed[1:] else _KEPT_VALUES / len(study.responses.labels)


def cut_spans(study: Study, size: int, workers: int, *, remote: bool) -> list[slice]:
    """Cut the responses into chunks: several for each worker, aligned with a stored array's own."""
    m = len(study.responses.labels)
    largest = max(1, _CHUNK_VALUES // study.n_rows)
    width = min(size, math.ceil(m / workers))
    if remote:
        # Each task sends back the top of every resample, so tasks must be large.
        width = max(width, min(math.ceil(m / (4 * workers)), largest))
    elif m > width:
        width = math.ceil(m / (workers * math.ceil(m / (width * workers))))
    stored_width = study.responses.values.chunk
    width = stored_width * math.ceil(width / stored_width) if stored_width <= largest else largest
    return [slice(start, min(start + width, m)) for start in range(0, m, width)]


def fit_threads(
    study: Study,
    hypotheses: list[Hypothesis],
    levels: Levels | None,
    size: int,
    n_rows: int,
    jobs: int,
) -> int:
    """Return how many threads fit in memory, and refuse the fit if not even one does."""
    m, p = len(study.responses.labels), len(study.design.names)
    tests = len(hypotheses)
    stored = 0
    if not all(family.linear for family in study.families):
        design = study.design
        stored = (
            sum(design.factors[name].max() + 1 for name in design.absorbed) + study.n_rows // 64
        )
    results = 8 * m * (4 * p + 4 + (1 + tests) * (2 * p + stored + 20))
    resamples = 8 * 100 * n_rows
    batch = 8 * min(m, size) * _values_per_response(study, hypotheses, levels)
    needs = {
        f"Lower n_resamples from {n_rows - 1:,}.": resamples,
        f"Test fewer than {m:,} responses, or use a machine with more memory.": results,
        "Use fewer design columns, a smaller tested term or a smaller block_size.": batch,
    }
    require_memory(sum(needs.values()), "This fit", max(needs, key=needs.__getitem__))
    if jobs * (batch + resamples) < 2**28:
        return jobs
    return max(1, min(jobs, (available_bytes() - results) // (2 * (batch + resamples))))
