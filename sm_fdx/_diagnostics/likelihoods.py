"""The checks of a design, for models that are not GLMs and so have no `Evidence`."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from sm_fdx._base.checks import name_some
from sm_fdx._base.notices import Notice, notice
from sm_fdx._base.typing import Ints
from sm_fdx._diagnostics import design
from sm_fdx._glm.groups import Groups
from sm_fdx._glm.linalg import Basis
from sm_fdx._run.likelihoods import Scored
from sm_fdx._study.design.terms import Hypothesis
from sm_fdx._study.fitted.family import ModelFamily, Tests
from sm_fdx._study.fitted.model import FittedModel
from sm_fdx._study.units import Units

_SENTENCES = {
    "few-units": "The tested term rests on very few {units}{}, so the error rate may exceed alpha.",
    "many-covariates": design.MANY_COVARIATES,
    "few-clusters": design.FEW_CLUSTERS,
    "split-pairs": "Small levels of a factor do not flip whole{}, so the error rate can be "
    "far above alpha; give that factor as groups.",
    "lost-columns": "Part of a tested term is collinear with other terms or has no rows{}, "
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
    by_test = [
        _faults(family.models[j], tests[j][t], x, units, units.whole.codes[family.places[j]])
        for (j, t), x in scored.items()
    ]
    for code, sentence in _SENTENCES.items():
        if len(own := labels[[faults[code] for faults in by_test]]):
            some = f" for {len(own):,} of the hypotheses ({name_some(own, 3)})"
            noun = "clusters" if units.clustered else "rows"
            yield notice(code, sentence.format(some * (len(own) < len(labels)), units=noun))


def _faults(
    model: FittedModel,
    hypothesis: Hypothesis,
    scored: Scored,
    units: Units,
    codes: Ints,
) -> dict[str, bool]:
    """Tell, for each code in `_SENTENCES`, whether its warning applies to one hypothesis."""
    own, columns = Groups(np.unique(codes, return_inverse=True)[1]), model.design.columns[0]
    whole = np.array([own.constants(x) is not None for x in columns]) & units.clustered
    tested = hypothesis.contrasts.any(axis=0)
    count = len(np.unique(columns[whole & ~tested & (np.ptp(columns, axis=1) > 0)], axis=0)) + 1
    effective = _effective_size(model, hypothesis, own)
    return {
        "few-units": design.rests_on_few(effective, own.size, units.clustered),
        "many-covariates": design.is_crowded(scored.n_params - scored.df, model.n_rows),
        "few-clusters": whole[tested].all() and design.has_few_clusters(count, own.size),
        "split-pairs": bool(units.split or units.chained),
        "lost-columns": scored.df < len(hypothesis.contrasts),
    }


def _effective_size(model: FittedModel, hypothesis: Hypothesis, units: Groups) -> float:
    """Return Kish's effective number of units for the tested columns, were all rows alike."""
    tested, others = hypothesis.split(model.design.columns)
    ones = np.ones((1, model.n_rows))
    if not np.ptp(tested, axis=2).any():
        return float(units.size)
    b = Basis.of(np.hstack([ones[None], others]), ones, None).complement(tested)[0][0]
    weight = units.sum((b * b).sum(axis=0))
    return float(weight.sum() ** 2 / (weight @ weight)) if weight.any() else float(units.size)
