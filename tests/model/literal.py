"""The statistics as they are defined: one statsmodels fit, and dense n-by-n projections."""

import warnings

import numpy as np
import statsmodels.api as sm
from scipy import linalg, stats


def fit_glm(y, exog, family, offset=None, weights=None, **options):
    """Fit with statsmodels, to full precision."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        model = sm.GLM(y, exog, family=family, offset=offset, var_weights=weights)
        return model.fit(tol=1e-13, tol_criterion="params", maxiter=500, **options)


def null_pieces(y, nuisance, family, offset=None, weights=None):
    """Return the usable rows, a, r, the residual maker and the residual degrees of freedom."""
    y, nuisance = np.asarray(y, float), np.asarray(nuisance, float)
    used = ~np.isnan(y) & ~np.isnan(nuisance).any(axis=1)
    offset = np.zeros(len(y)) if offset is None else np.asarray(offset)
    weights = np.ones(len(y)) if weights is None else np.asarray(weights)
    y, offset, weights, nuisance = y[used], offset[used], weights[used], nuisance[used]
    eta, maker, rank = offset, np.eye(len(y)), 0
    if nuisance.shape[1]:
        nuisance = linalg.orth(nuisance)
        eta = offset + nuisance @ fit_glm(y, nuisance, family, offset, weights).params
        rank = nuisance.shape[1]
    mu = family.link.inverse(eta)
    sd = np.sqrt(family.variance(mu) / weights)
    a, r = family.link.inverse_deriv(eta) / sd, (y - mu) / sd
    if rank:
        basis = linalg.orth(a[:, None] * nuisance)
        maker -= basis @ basis.T
    return used, a, r, maker, len(y) - rank


def as_z(score, variance):
    if len(score) == 1:
        return score[0] / np.sqrt(variance[0, 0]) if variance[0, 0] > 1e-20 else 0.0
    return stats.norm.isf(stats.chi2.sf(score @ np.linalg.solve(variance, score), len(score)) / 2)


def left_out(r, maker, groups):
    """Return ``pinv(I - H_cc) r_c`` for each of the groups."""
    adjusted = np.zeros(len(r))
    for rows in (groups == c for c in np.unique(groups)):
        adjusted[rows] = linalg.pinvh(maker[np.ix_(rows, rows)], atol=1e-9) @ r[rows]
    return adjusted


def flipped(y, tested, nuisance, flips, family=None, score="studentized", groups=None, **inputs):
    """Return the signed statistic for each of `flips`, which have one sign for each row."""
    family = family or sm.families.Gaussian()
    used, a, r, maker, dof = null_pieces(y, nuisance, family, **inputs)
    b = maker @ (a[:, None] * np.asarray(tested, float).reshape(len(used), -1)[used])
    groups = np.arange(len(r)) if groups is None else np.asarray(groups)[used]
    member = (groups == np.unique(groups)[:, None]).astype(float)
    phi = 1 if isinstance(family, sm.families.Poisson | sm.families.Binomial) else r @ r / dof
    found = []
    if score == "leverage-adjusted":
        score, r = "studentized", left_out(r, maker, groups)
    for f in flips[:, used]:
        e = maker @ (f * r)
        parts, turned = member @ (b * e[:, None]), maker @ (f[:, None] * b)
        variance = {
            "effective": phi * b.T @ b,
            "standardized": phi * turned.T @ turned,
            "studentized": (b.T @ b * (e @ e) / dof + parts.T @ parts) / 2,
        }[score]
        found.append(as_z(b.T @ (f * r), variance))
    return np.array(found)


def permuted(y, tested, nuisance, orders, family=None, **inputs):
    """Return the signed statistic for each of the `orders` of the rows."""
    used, a, r, maker, dof = null_pieces(y, nuisance, family or sm.families.Gaussian(), **inputs)
    tested, nuisance = np.asarray(tested, float).reshape(len(used), -1), np.asarray(nuisance, float)
    rest = tested - nuisance @ np.linalg.lstsq(nuisance, tested, rcond=None)[0]
    found = []
    for order in orders:
        b = maker @ (a[:, None] * rest[order][used])
        found.append(as_z(b.T @ r, b.T @ b * (r @ r) / dof))
    return np.array(found)


def random_flips(rng, count, units):
    return np.vstack([np.ones(units), rng.choice([-1.0, 1.0], (count, units))])


def clustered(y, tested, nuisance, groups, family=None):
    """Return the statistic that the permutation of clusters uses, for the data as given."""
    used, a, r, maker, _ = null_pieces(y, nuisance, family or sm.families.Gaussian())
    b = maker @ (a[:, None] * np.asarray(tested, float).reshape(len(used), -1)[used])
    b = b @ np.linalg.inv(linalg.sqrtm(b.T @ b))
    groups, score = np.asarray(groups)[used], b.T @ r
    member = (groups == np.unique(groups)[:, None]).astype(float)
    parts, lengths = member @ (b * (r - b @ score)[:, None]), member @ (b * b).sum(axis=1)
    seen = lengths > 1e-12
    pooled = np.average((parts**2).sum(axis=1)[seen] / lengths[seen], weights=(member @ a**2)[seen])
    variance = (parts.T @ parts + pooled * np.eye(len(score))) / 2
    return as_z(score, variance + np.outer(score, score) / len(member))


def concentration(b, groups, *parts):
    """Return the jackknife's kappa for one column `b` and each set of the units' `parts`."""
    units = np.unique(groups)
    weight = np.array([b[groups == c] @ b[groups == c] for c in units])
    level = np.array([b[groups == c].mean() for c in units])
    trends = np.column_stack([np.ones(len(units)), level, weight])
    found = [0.0]
    for x in parts:
        slopes = sm.WLS(x**2 / weight, trends, weight).fit().params
        shares = weight * (trends @ slopes) / (x @ x)
        found.append(shares @ shares - weight @ weight)
    return max(found)
