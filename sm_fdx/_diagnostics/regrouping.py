"""Other assignments of the samples to the tested term, and the rotations that they should resemble.

Under rotation's assumption the full model's residuals point in a uniformly random direction,
whatever the effects. So the statistics of another grouping are distributed as those of a random
direction that has the same correlation with the real grouping.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from sm_fdx._base.typing import Floats, Ints
from sm_fdx._diagnostics.evidence import Evidence
from sm_fdx._diagnostics.pools import Pool
from sm_fdx._glm.linalg import Basis
from sm_fdx._resampling.permutations import Permutations, log_arrangements, number_alike
from sm_fdx._run.sample import sample_values

#: At most so many groupings are compared with so many rotations. A rate near 0.05 then has a
#: standard error of 0.017.
MOST_GROUPINGS, ROTATIONS = 200, 800
# So many arrangements are drawn, since some repeat each other or are too like the real one.
_DRAWN = 500
#: Above this squared correlation with the real grouping, true effects would hide all else.
MOST_OVERLAP = 0.3
# Samples stay within the levels of a covariate if that leaves as many arrangements as three pairs.
_LEAST_ARRANGEMENTS = 8
# A column with so few values codes a factor.
_CODES = 3


@dataclass(frozen=True)
class Groupings:
    """Orthonormal `columns` of other groupings: groupings by tested columns by rows.

    `real` holds the tested columns themselves, and `basis` is that of the null model. `rows` are
    those of the subgroup, and `kinds` numbers them by their values in the tested columns. It is
    None if the other covariates set apart rows that have the same values.
    """

    columns: Floats
    real: Floats
    basis: Basis
    rows: Ints
    kinds: Ints | None

    @classmethod
    def of(cls, evidence: Evidence, pool: Pool) -> Groupings:
        """Permute the tested columns among the samples that agree in the other factors."""
        study, levels, rng = evidence.study, evidence.plan.levels, np.random.default_rng(0)
        rows, design = _sorted_rows(sample_values(study, pool.members)), study.design
        used = np.isin(np.arange(study.n_rows), rows)
        first = (
            0
            if design.usable is None
            else pool.members[evidence.fitted.nobs[pool.members].argmax()]
        )
        tested, others = evidence.plan.hypotheses[pool.term].split(
            design.columns[first : first + 1]
        )
        coded = others[:, [len(np.unique(x[rows].round(9))) <= _CODES for x in others[0]]]
        factors = sorted(evidence.units.factors.values(), key=lambda codes: -codes.max())
        adjusted = Basis.of(coded, used[None] * 1.0, levels).complement(tested * used)[0][0]
        kinds = number_alike(adjusted[:, rows].round(9))
        blocks = _blocks([x[rows] for x in (*factors, *coded[0].round(9))], kinds)
        drawn = np.zeros((_DRAWN + 1, *adjusted.shape))
        if kinds.any():
            orders = Permutations(blocks, kinds, _DRAWN, 0)
            drawn = drawn[: orders.n_rows]
            drawn[:, :, rows] = adjusted[:, rows[orders.draw(np.arange(len(drawn)))]].swapaxes(0, 1)
        else:
            # In a one-sample test the groupings are the signs.
            drawn[:] = adjusted
            drawn[1:, :, rows] *= rng.choice([-1.0, 1.0], (_DRAWN, 1, len(rows)))
        a = used * np.sqrt(study.vectors.get("var_weights", 1.0))
        basis = Basis.of(others, a[None], levels)
        columns = basis.complement(drawn * a)[0]
        real = columns[0]
        columns = columns[(columns.any(axis=2) == real.any(axis=1)).all(axis=1)]
        columns = _distinct(
            columns, signed=evidence.plan.options.alternative != "two-sided", rng=rng
        )
        overlap = ((columns[1:] @ real.T) ** 2).sum(axis=(1, 2)) / max(real.any(axis=1).sum(), 1)
        limit = min(max(MOST_OVERLAP, np.median(overlap) if len(overlap) else 0.0), 0.9)
        unlike = columns[1:][overlap <= limit + 1e-9]
        given, left = (number_alike(x[:, rows].round(9)) for x in (tested[0], real / (a + ~used)))
        own_kinds = left if left.max() <= given.max() else None
        return cls(unlike[:MOST_GROUPINGS], real, basis, rows, own_kinds)

    def rotated(self, numbers: Ints, seed: int) -> Floats:
        """Return the groupings of these `numbers`, each turned at random around the real one."""
        columns = self.columns[numbers]
        loadings = columns @ self.real.T
        rest = columns - loadings @ self.real
        # The longest axes come first, in case the residuals have room for too few.
        squares, axes = (x[..., ::-1] for x in np.linalg.eigh(rest @ rest.swapaxes(1, 2)))
        normal = np.zeros((len(columns), *self.real.shape))
        shape = *normal.shape[:2], len(self.rows)
        normal[:, :, self.rows] = np.random.default_rng(seed).normal(size=shape)
        normal -= normal @ self.real.T @ self.real
        frames = self.basis.complement(normal)[0]
        return loadings @ self.real + (axes * np.sqrt(np.maximum(squares, 0))[:, None]) @ frames


def _sorted_rows(values: Floats) -> Ints:
    """Return the rows that have values, in an order that the table's own order does not affect."""
    rows = np.flatnonzero(~np.isnan(values).all(axis=0))
    # Irregular weights leave no ties between rows that differ.
    weights = np.sqrt(np.arange(2, len(values) + 2))
    return rows[np.argsort(weights @ np.nan_to_num(values[:, rows]), kind="stable")]


def _blocks(factors: list[np.ndarray], kinds: Ints) -> Ints:
    """Cross the `factors` in turn, but skip any that leaves too few arrangements of `kinds`."""
    blocks = np.zeros(len(kinds), dtype=np.intp)
    for codes in factors:
        finer = number_alike(np.vstack([blocks, codes]))
        if log_arrangements(finer, kinds) > np.log(_LEAST_ARRANGEMENTS - 0.5):
            blocks = finer
    return pd.factorize(blocks)[0]


def _distinct(columns: Floats, *, signed: bool, rng: np.random.Generator) -> Floats:
    """Keep the first of all groupings that give the same test, in their order."""
    along = columns @ rng.normal(size=columns.shape[2])
    keys = along[:, 0] if signed else (along**2).sum(axis=1)
    return columns[np.sort(np.unique(keys.round(9), return_index=True)[1])]
