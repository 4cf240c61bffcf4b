"""What a careful user would do without sm_fdx, written with numpy alone.

Independent binary rows get the likelihood ratio test. All else gets the Wald test with the CR2
variance, which is HC2 for single rows, on Satterthwaite's degrees of freedom (Bell and McCaffrey
2002); a joint test has the Hotelling form of Pustejovsky and Tipton (2018). Two-way clusters get
the usual t of Cameron, Gelbach and Miller (2011), and an instrument is tested in the reduced form.
Arrays have the responses on their first axis, which has length 1 for what they all share.
"""

from __future__ import annotations

from itertools import combinations, product

import numpy as np
import pandas as pd
from scipy import sparse, special, stats

from audit import reference

#: The variance of each law, as a power of its mean under the log link.
_POWERS = {"counts": 1, "spending": 1, "amounts": 2}


def holm(pvalues: np.ndarray, alpha: float) -> np.ndarray:
    """Mark what Holm's rule rejects. NaN is not tested."""
    flat = pvalues.ravel()
    order = np.argsort(flat)[: np.count_nonzero(~np.isnan(flat))]
    rejected = np.zeros(flat.shape, dtype=bool)
    rejected[order] = np.logical_and.accumulate(flat[order] * np.arange(len(order), 0, -1) <= alpha)
    return rejected.reshape(pvalues.shape)


def _inverse(exog, weights):
    gram = (exog.T * weights[:, None]) @ exog
    # The ridge leaves alone a column that some response has no rows for.
    ridge = 1e-11 * np.einsum("mii->mi", gram).max(axis=1)[:, None, None] + 1e-300
    return np.linalg.inv(gram + ridge * np.eye(exog.shape[1]))


def _fit(law, exog, y, prior, offset):
    """Return the coefficients, the working weights and residuals, and the means."""
    if law == "gaussian":
        coef = (_inverse(exog, prior) @ ((prior * y) @ exog)[:, :, None])[:, :, 0]
        return coef, prior, y - coef @ exog.T, None
    logit = law not in _POWERS
    mean = (y + 0.5) / 2 if logit else (y + y.mean(axis=1, keepdims=True)) / 2 + 1e-3
    eta, coef = special.logit(mean) if logit else np.log(mean), 0.0
    for _ in range(12):
        slope = mean * (1 - mean) if logit else mean
        weights = prior * (slope if logit else mean ** (2 - _POWERS[law]))
        target = weights * (eta - offset + (y - mean) / slope)
        old, coef = coef, (_inverse(exog, weights) @ (target @ exog)[:, :, None])[:, :, 0]
        eta = (coef @ exog.T + offset).clip(-20, 20)
        mean = special.expit(eta) if logit else np.exp(eta)
        if np.abs(coef - old).max() < 1e-4:
            break
    return coef, weights, (y - mean) / (mean * (1 - mean) if logit else mean), mean


def _sums(codes, values):
    """Sum the second axis within clusters."""
    if codes.max() + 1 == len(codes):
        return values
    matrix = sparse.csr_array((np.ones(len(codes)), (codes, np.arange(len(codes)))))
    rows = np.moveaxis(values, 1, 0)
    sums = (matrix @ rows.reshape(len(codes), -1)).reshape(-1, *rows.shape[1:])
    return np.moveaxis(sums, 0, 1)


def _adjusted(codes, basis, influence):
    """Multiply each cluster's rows of `influence` by the inverse root of ``I - H`` there."""
    out, sizes = np.empty_like(influence), np.bincount(codes)[codes]
    for size in np.unique(sizes):
        rows = np.flatnonzero(sizes == size)
        rows = rows[np.argsort(codes[rows], kind="stable")].reshape(-1, size)
        left = np.eye(size) - basis[:, rows] @ basis[:, rows].swapaxes(2, 3)
        values, vectors = (left[..., 0], np.ones_like(left)) if size == 1 else np.linalg.eigh(left)
        roots = np.where(values > 1e-6, np.abs(values) ** -0.5, 0.0)[..., None]
        out[:, rows] = vectors @ (roots * (vectors.swapaxes(2, 3) @ influence[:, rows]))
    return out


def _dof(codes, basis, adjusted):
    """Match the moments of the variance, given columns whose true variance is the identity."""
    q = adjusted.shape[2]
    leaks = [_sums(codes, basis * adjusted[:, :, [s]]) for s in range(q)]

    def trace(s, t, u, v):
        """Of the product of two clusters-by-clusters matrices, each a diagonal less a product."""
        pairs = (s, t), (u, v)
        d, e = (_sums(codes, adjusted[:, :, i] * adjusted[:, :, j]) for i, j in pairs)
        f, g = ((leaks[i] * leaks[j]).sum(axis=2) for i, j in pairs)
        inner = (leaks[t].swapaxes(1, 2) @ leaks[u]) * (leaks[s].swapaxes(1, 2) @ leaks[v])
        return (d * e - d * g - e * f).sum(axis=1) + inner.sum(axis=(1, 2))

    total = sum(trace(s, t, s, t) + trace(s, s, t, t) for s, t in product(range(q), repeat=2))
    # The variance is unbiased, unless the estimate needs one particular cluster.
    mean = ((adjusted**2).sum(axis=(1, 2)) - sum((x**2).sum(axis=(1, 2)) for x in leaks)) / q
    return mean**2 * q * (q + 1) / total


def _pvalue(estimate, variance, dof, alternative):
    q = estimate.shape[1]
    if q == 1:
        t = estimate[:, 0] / np.sqrt(variance[:, 0, 0])
        turned = {"greater": t, "less": -t}.get(alternative, np.abs(t))
        return stats.t.sf(turned, dof) * (1 if alternative else 2)
    inverse = np.linalg.pinv(np.nan_to_num(variance), hermitian=True)
    wald = np.einsum("ms,mst,mt->m", estimate, inverse, estimate)
    return stats.f.sf(wald * (dof - q + 1) / (dof * q), q, dof - q + 1)


def wald(law, exog, y, prior, offset, tests, ways, alternative=None):
    """Return responses by tests. Each test is a matrix of contrasts of the first columns."""
    coef, weights, residuals, _ = _fit(law, exog, y, prior, offset)
    root, inverse, pvalues = np.sqrt(weights)[:, :, None], _inverse(exog, weights), []
    values, vectors = np.linalg.eigh(inverse)
    basis = root * (exog @ (vectors * np.sqrt(np.abs(values))[:, None]))
    residuals, k = root * residuals[:, :, None], tests[0].shape[1]
    influence = root * (exog @ inverse[:, :, :k])
    if len(ways) == 1:
        influence = _adjusted(ways[0], basis, influence)
    for contrasts in tests:
        values, vectors = np.linalg.eigh(contrasts @ inverse[:, :k, :k] @ contrasts.T)
        whitened = contrasts.T @ (vectors / np.sqrt(np.abs(values))[:, None])
        own = influence @ whitened
        parts = [_sums(codes, own * residuals) for codes in ways]
        variance, *others = (x.swapaxes(1, 2) @ x for x in parts)
        if others:
            dof = min(codes.max() for codes in ways)
            variance = (variance + others[0] - others[1]) * (dof + 1) / dof
        else:
            dof = _dof(ways[0], basis, own)
        estimate = (coef[:, None, :k] @ whitened)[:, 0]
        pvalues.append(_pvalue(estimate, variance, dof, alternative))
    return np.column_stack(pvalues)


def likelihood_ratio(exog, y, prior, tests, alternative=None):
    """Return responses by tests, for logistic regressions."""

    def fit(columns):
        coef, *_, mean = _fit("binary", columns, y, prior, 0.0)
        return coef, (prior * np.log(np.where(y > 0, mean, 1 - mean))).sum(axis=1)

    (coef, full), k, pvalues = fit(exog), tests[0].shape[1], []
    for contrasts in tests:
        free = np.linalg.svd(contrasts)[2][len(contrasts) :].T
        ratio = 2 * np.maximum(full - fit(np.hstack([exog[:, :k] @ free, exog[:, k:]]))[1], 0)
        p = stats.chi2.sf(ratio, len(contrasts))
        if alternative:
            toward = (coef[:, :k] @ contrasts[0] > 0) == (alternative == "greater")
            p = np.where(toward, p / 2, 1 - p / 2)
        pvalues.append(p)
    return np.column_stack(pvalues)


def _tests(test: str, names: list[str]) -> list[np.ndarray]:
    each = np.eye(len(names))
    if test.startswith("pairwise("):
        return [(b - a)[None] for a, b in combinations([0 * each[0], *each], 2)]
    if test.startswith("each("):
        return list(each[:, None])
    return [each[[names.index(test)]] if test in names else each]


class Yardstick:
    """The test of a `Case` with these clusters and offsets; call it with rows by responses."""

    def __init__(self, case, groups, offset=0.0) -> None:
        self._case, self._parts = case, []
        self._offset = offset + np.zeros(len(case.data))
        plain = case.but(term=case.instrument) if case.instrument else case
        ways = [[x] for x in np.atleast_1d([] if groups is None else groups)]
        ways += [list(groups)] if len(ways) > 1 else []
        for rows in case.subgroups().values():
            data = case.data[rows]
            tested, others = reference.columns(plain, data)
            exog = np.column_stack([tested, others])
            codes = [data.groupby(by, sort=False).ngroup().to_numpy() for by in ways]
            known = np.linalg.matrix_rank(exog) == exog.shape[1] < len(exog)
            tests = _tests(str(case.test), [*tested])
            self._parts.append((rows, exog if known else None, tests, codes))

    @property
    def cost(self) -> float:
        """About the operations that one response takes."""
        case, sizes = self._case, [x.shape for _, x, *_ in self._parts if x is not None]
        if case.outcome.linear and not case.gaps:
            return sum(n * (p + 200) for n, p in sizes)
        return sum(n * (p * p + 1000) for n, p in sizes) * (1 if case.outcome.linear else 3)

    def __call__(self, responses: pd.DataFrame) -> np.ndarray:
        """Return the p-values, responses by tests; NaN where there is none."""
        with np.errstate(all="ignore"):
            return np.hstack([self._part(responses, *part) for part in self._parts])

    def _part(self, responses, rows, exog, tests, ways):
        case, y = self._case, responses.to_numpy(float)[rows].T
        if exog is None:
            return np.full((len(y), len(tests)), np.nan)
        law, side, prior = case.outcome.law, case.options.get("alternative"), np.ones((1, len(y.T)))
        if "var_weights" in case.inputs:
            prior = prior * case.data[case.inputs["var_weights"]].to_numpy()[rows]
        if "trials" in case.inputs:
            trials = case.data["trials"].to_numpy()[rows]
            y, prior = y / trials, prior * trials
        varies = np.fmax.reduce(y, axis=1) > np.fmin.reduce(y, axis=1)
        if np.isnan(y).any():
            y, prior = np.nan_to_num(y), prior * ~np.isnan(y)
        if law == "binary" and not ways and "var_weights" not in case.inputs:
            pvalues = likelihood_ratio(exog, y, prior, tests, side)
        else:
            ways = ways or [np.arange(len(exog))]
            pvalues = wald(law, exog, y, prior, self._offset[rows], tests, ways, side)
        return np.where(varies[:, None], pvalues, np.nan)
