"""What a hypothesis compares, in a design of samples."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from sm_fdx._base.checks import name_some
from sm_fdx._base.typing import Bools, Floats
from sm_fdx._glm.linalg import Basis
from sm_fdx._study.design.absorbed import absorbed_levels
from sm_fdx._study.design.matrix import Design
from sm_fdx._study.design.terms import Hypothesis

_NEGLIGIBLE = 1e-8


class Comparison:
    """A hypothesis in a design that leaves `dof` residual degrees of freedom.

    Its `directions` are the adjusted tested columns, of length 1, or 0 if they are redundant.
    """

    def __init__(self, hypothesis: Hypothesis, design: Design) -> None:
        self.name, self._design, self._levels = hypothesis.name, design, absorbed_levels(design)
        self._tested, self._others = hypothesis.split(design.columns)
        self._ones = np.ones((1, design.columns.shape[2]))
        self._null = Basis.of(self._others, self._ones, self._levels)
        self.directions = self._null.complement(self._tested)[0][0]
        self._df = int(self.directions.any(axis=1).sum())
        self.dof = self._ones.size - int(self._null.rank()[0]) - self._df

    def check(self) -> None:
        """Refuse a test that doubling every sample's counts would answer differently."""
        if self._explained(self._ones).all():
            return
        first, *others = self._design.names
        contrast = f", such as {f'{others[0]} - {first}'!r}" if others else ""
        raise ValueError(
            f"test={self.name!r} asks about a mean log count, which is no fold change "
            f"and is far from zero in every gene. Test a contrast whose weights add up to 0"
            f"{contrast}, or keep the intercept in the formula and test another term. The "
            f"columns are {name_some(self._design.names, 20)}"
        )

    def spread(self, values: Floats) -> Floats:
        """Return the null model's residual standard deviation for each row of `values`."""
        residuals = self._null.residual(values) if len(values) else values
        return np.sqrt((residuals**2).sum(axis=1) / max(self.dof + self._df, 1))

    @cached_property
    def rows(self) -> Bools:
        """The samples that are compared.

        The others, such as a third tissue's, have a mean of their own under the null hypothesis,
        show nothing of the tested term, and can be left out.
        """
        groups = self._groups() if self._df else self._ones[:0] > 0
        groups = groups[self._explained(groups * 1.0)]
        for column in self._tested[0]:
            groups = groups[self._explained(groups * column)]
        rest = np.asarray(~groups.any(axis=0))
        if not len(groups) or self._estimable(rest):
            return rest
        rows = self._ones[0] > 0
        for group in groups:
            rows = rows & ~group if self._estimable(rows & ~group) else rows
        return rows

    def _groups(self) -> Bools:
        """Return the rows of each level of a factor, and of each value of a dummy column."""
        design = self._design
        factors = [codes for name, codes in design.factors.items() if name not in design.absorbed]
        factors += [column for column in design.columns[0] if len(np.unique(column)) == 2]
        indicators = [values == np.unique(values)[:, None] for values in factors]
        return np.unique(np.vstack([self._ones[:0] > 0, *indicators]), axis=0)

    def _explained(self, vectors: Floats) -> Bools:
        """Mark the `vectors` that lie in the span of the null model's design."""
        largest_residual = (
            np.abs(self._null.residual(vectors)).max(axis=1) if len(vectors) else np.zeros(0)
        )
        return largest_residual <= _NEGLIGIBLE * np.abs(vectors).max(axis=1)

    def _estimable(self, rows: Bools) -> bool:
        """Tell whether the tested columns keep their rank on these `rows`."""
        basis = Basis.of(self._others, self._ones * rows, self._levels)
        directions = basis.complement(self._tested * rows)[0][0]
        return bool(directions.any(axis=1).sum() == self._df)
