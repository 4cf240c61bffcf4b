"""The covariance of a group's rows, as a mixed model or a GEE has estimated it."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse
from statsmodels.genmod import cov_struct

from sm_fdx._base.typing import Floats, Ints
from sm_fdx._glm.correlated import Whitening
from sm_fdx._study.fitted.copying import shallow


def group_rows(model: Any) -> list[Ints]:
    """Return each group's rows from the model's own lists, since its `groups` may be a view."""
    rows = model.row_indices if hasattr(model, "row_indices") else model.group_indices
    return [np.asarray(rows[label], np.intp) for label in model.group_labels]


def group_codes(model: Any) -> Ints:
    """Return each row's place among the model's `group_labels`."""
    groups, codes = group_rows(model), np.zeros(len(model.endog), np.intp)
    codes[np.concatenate(groups)] = np.repeat(np.arange(len(groups)), [*map(len, groups)])
    return codes


def mixed_whitening(result: Any) -> Whitening:
    """Whiten ``I + Z G Z' / scale``, with the random effects and the variance components in Z."""
    model = result.model
    values, axes = np.linalg.eigh(np.asarray(result.cov_re) / result.scale)
    root, deviations = axes * np.sqrt(values.clip(0)), np.sqrt(result.vcomp.clip(0) / result.scale)

    def loadings(group: int) -> Floats:
        parts = [model.exog_re_li[group] @ root] if model.k_re else []
        for matrices, deviation in zip(model.exog_vc.mats, deviations, strict=True):
            z = matrices[group]
            parts.append(deviation * (z.toarray() if sparse.issparse(z) else np.asarray(z)))
        return parts[0] if len(parts) == 1 else np.hstack(parts)

    groups = ((rows, loadings(k)) for k, rows in enumerate(group_rows(model)))
    return Whitening.of_loadings(len(model.endog), groups)


def gee_whitening(result: Any) -> Whitening | None:
    """Whiten the working correlation; None if that is independence."""
    model = result.model
    if isinstance(model.cov_struct, cov_struct.Independence):
        return None
    structure = _fitted_structure(result)
    if type(structure) is cov_struct.Exchangeable:
        return Whitening.exchangeable(group_codes(model), float(structure.dep_params))
    return Whitening.of_precisions(len(model.endog), _precisions(model, structure))


def _fitted_structure(result: Any) -> Any:
    """Return the correlation structure of this fit. One that several fits share has the last's."""
    model, params = result.model, np.asarray(result.params)
    structure, estimates = shallow(model.cov_struct), result.fit_history["dep_params"]
    structure.cov_adjust = []
    model.update_cached_means(params)
    if not np.array_equal(structure.dep_params, estimates[-1]):
        structure.initialize(model)
        if isinstance(structure, cov_struct.Nested):
            structure.update(params)
    structure.model, structure.dep_params = model, estimates[-1]
    return structure


def _precisions(model: Any, structure: Any) -> Iterator[tuple[Ints, Floats]]:
    """Yield each group's rows and inverse correlation, by the solver that the fit itself used."""
    for k, rows in enumerate(group_rows(model)):
        means = model.cached_means[k][0]
        deviations = np.sqrt(model.family.variance(means))
        (solved,) = structure.covariance_matrix_solve(means, k, deviations, [np.diag(deviations)])
        yield rows, deviations[:, None] * np.reshape(solved, (len(rows), -1))
