"""Checks of the tests of models that are not GLMs."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from sm_fdx._base.checks import name_some
from sm_fdx._base.notices import Notice, notice
from sm_fdx._base.typing import Ints
from sm_fdx._glm.groups import Groups
from sm_fdx._glm.linalg import Basis
from sm_fdx._run.likelihoods import Scored
from sm_fdx._study.design.terms import Hypothesis
from sm_fdx._study.fitted.family import ModelFamily, Tests
from sm_fdx._study.fitted.model import FittedModel
from sm_fdx._study.units import Units

# Parameters for each informative row, and clusters for each column that describes them.
_CROWDED, _CLUSTERS_PER_COLUMN = 0.3, 10
_SENTENCES = {
    "few-units": "The tested term rests on very few {units}{some}, so the error rate may exceed "
    "alpha.",
    "many-covariates": f"Many parameters{{some}}: at {_CROWDED:g} or more for each row, the error "
    "rate can exceed alpha.",
    "few-clusters": f"Few clusters{{some}}: with under {_CLUSTERS_PER_COLUMN} for each covariate "
    "that describes whole clusters, the error rate can exceed alpha.",
    "split-pairs": "Small levels of a factor do not flip whole{some}, so the error rate can be "
    "far above alpha; give that factor as groups.",
    "lost-columns": "Part of a tested term is collinear with other terms or has no rows{some}, "
    "so its joint test is only of what the other terms leave.",
}


def likelihood_notices(
    family: ModelFamily,
    tests: Tests,
    scored: dict[tuple[int, int], Scored],
    units: Units,
    labels: pd.Index,
) -> Iterator[Notice]:
    """Check the `scored` hypotheses, which have these `labels`."""
    found = [
        _faults(family.models[j], tests[j][t], x, units, units.whole.codes[family.places[j]])
        for (j, t), x in scored.items()
    ]
    for code, sentence in _SENTENCES.items():
        if len(own := labels[[faults[code] for faults in found]]):
            some = f" for {len(own):,} of the hypotheses ({name_some(own, 3)})"
            words = {"some": some * (len(own) < len(labels))}
            noun = "clusters" if units.clustered else "rows"
            yield notice(code, sentence.format(units=noun, **words))


def _faults(
    model: FittedModel,
    hypothesis: Hypothesis,
    scored: Scored,
    units: Units,
    codes: Ints,
) -> dict[str, bool]:
    own, columns = Groups(np.unique(codes, return_inverse=True)[1]), model.design.columns[0]
    whole = np.array([own.constants(x) is not None for x in columns]) & units.clustered
    tested = hypothesis.contrasts.any(axis=0)
    count = len(np.unique(columns[whole & ~tested & (np.ptp(columns, axis=1) > 0)], axis=0)) + 1
    return {
        "few-units": _support(model, hypothesis, own) < np.clip(own.size / 4, 3, 5),
        "many-covariates": scored.n_params - scored.df >= _CROWDED * model.n_rows,
        "few-clusters": whole[tested].all() and count * _CLUSTERS_PER_COLUMN > own.size,
        "split-pairs": bool(units.split or units.chained),
        "lost-columns": scored.df < len(hypothesis.contrasts),
    }


def _support(model: FittedModel, hypothesis: Hypothesis, units: Groups) -> float:
    """Return how many equal units the tested columns amount to, were all rows alike."""
    tested, others = hypothesis.split(model.design.columns)
    ones = np.ones((1, model.n_rows))
    if not np.ptp(tested, axis=2).any():
        return float(units.size)
    b = Basis.of(np.hstack([ones[None], others]), ones, None).complement(tested)[0][0]
    weight = units.sum((b * b).sum(axis=0))
    return float(weight.sum() ** 2 / (weight @ weight)) if weight.any() else float(units.size)
