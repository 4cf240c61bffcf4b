"""Sort fitted models into the groups that are tested together."""

from __future__ import annotations

from typing import Any

import numpy as np

from sm_fdx._base.typing import Ints
from sm_fdx._study.design.terms import Hypothesis
from sm_fdx._study.fitted.family import ModelFamily, Tests

# A group pads each model to its widest design and to all of its rows. It may hold this multiple
# of what its models hold alone, which keeps a family within twice the cost of its parts
# (benchmarks/families.py).
_PADDING = 1.5
# Beside its design, a model costs about as much as so many more columns, and so many values.
_OTHER_COLUMNS, _FIXED_VALUES = 2, 2**12


def by_test(family: ModelFamily, tests: Tests) -> list[Tests]:
    """Sort the GLMs by what is tested in them. Those of one group can be one study."""
    groups: dict[Any, Tests] = {}
    for j, model_tests in tests.items():
        if not (model := family.models[j]).is_glm:
            continue
        # A model that is linearized at its null fit is another one for each hypothesis.
        for subset in (
            [{t: h} for t, h in model_tests.items()] if model.linearized else [model_tests]
        ):
            used = involved(subset)
            what = [(t, *h.contrasts[:, used].flat, *h.constants) for t, h in subset.items()]
            # Whitened rows share no skew with plain ones.
            key = model.whitened, model.linearized, *what, *(model.names[k] for k in used)
            groups.setdefault(key, {})[j] = subset
    return list(groups.values())


def involved(tests: dict[int, Hypothesis]) -> Ints:
    """Return the places of the parameters that any of a model's tests is about."""
    return np.flatnonzero(np.vstack([h.contrasts for h in tests.values()]).any(axis=0))


def by_size(family: ModelFamily, members: list[int]) -> list[list[int]]:
    """Split a group whose models differ so much in width or rows that padding would be dear."""
    # A likelihood keeps its own design, and only its contributions are padded.
    widths = {j: len(family.models[j].names) * family.models[j].is_glm for j in members}
    widths = {j: width + _OTHER_COLUMNS for j, width in widths.items()}
    allowed = {j: _PADDING * widths[j] * len(family.places[j]) + _FIXED_VALUES for j in members}
    n_rows = len(family.rows_of(members))
    if len(members) * max(widths.values()) * n_rows <= sum(allowed.values()):
        return [members]
    groups: list[list[int]] = []
    last_group, room = np.full(family.base.n_rows, -1), 0.0
    for j in sorted(members, key=lambda j: (widths[j], family.places[j].min())):
        rows = family.places[j]
        n_rows += int(np.count_nonzero(last_group[rows] != len(groups)))
        if not groups or (len(groups[-1]) + 1) * widths[j] * n_rows > room + allowed[j]:
            groups.append([])
            n_rows, room = len(rows), 0.0
        groups[-1].append(j)
        last_group[rows], room = len(groups), room + allowed[j]
    return [sorted(group) for group in groups]
