"""Why a hypothesis was not tested, or why its estimate needs care."""

from __future__ import annotations

from enum import IntEnum


class Status(IntEnum):
    """Codes for `TEXT`. Those up to `ESTIMATE_FAILED` are still tested."""

    OK = 0
    SEPARATED = 1
    ESTIMATE_FAILED = 2
    ALL_MISSING = 3
    ALL_ZERO = 4
    CONSTANT = 5
    NOT_NUMERIC = 6
    INFINITE = 7
    NEGATIVE = 8
    NOT_POSITIVE = 9
    NOT_PROPORTION = 10
    OVER_TRIALS = 11
    BAD_OFFSET = 12
    BAD_EXPOSURE = 13
    BAD_WEIGHTS = 14
    BAD_TRIALS = 15
    BAD_COVARIATE = 16
    FEW_ROWS = 17
    NOT_ESTIMABLE = 18
    NOT_CONVERGED = 19
    PERFECT_FIT = 20
    OVERFLOW = 21
    FILTERED = 22
    NO_COVARIATE = 23
    TALLY = 24
    INCOMPLETE = 25  # Only in saved results, from when rotation needed every row.
    ONE_GROUP = 26
    SHARES = 27
    RESULT_NOT_CONVERGED = 28
    NO_TERM = 29
    NOT_ASKED = 30
    NOT_REPRODUCED = 31


TEXT = {
    Status.OK: "ok",
    Status.SEPARATED: "separation",
    Status.ESTIMATE_FAILED: "full fit not converged",
    Status.ALL_MISSING: "all missing",
    Status.ALL_ZERO: "all zero",
    Status.CONSTANT: "constant",
    Status.NOT_NUMERIC: "not numeric",
    Status.INFINITE: "infinite values",
    Status.NEGATIVE: "negative values",
    Status.NOT_POSITIVE: "values not positive",
    Status.NOT_PROPORTION: "values outside [0, 1]",
    Status.OVER_TRIALS: "more successes than trials",
    Status.BAD_OFFSET: "infinite offset",
    Status.BAD_EXPOSURE: "exposure not positive and finite",
    Status.BAD_WEIGHTS: "negative or infinite var_weights",
    Status.BAD_TRIALS: "negative or infinite trials",
    Status.BAD_COVARIATE: "infinite covariate",
    Status.FEW_ROWS: "too few rows",
    Status.NOT_ESTIMABLE: "term not estimable",
    Status.NOT_CONVERGED: "null fit not converged",
    Status.PERFECT_FIT: "perfect null fit",
    Status.OVERFLOW: "values too large or small",
    Status.FILTERED: "too few counts",
    Status.NO_COVARIATE: "own covariate not found",
    Status.TALLY: "tally of unassigned reads",
    Status.INCOMPLETE: "missing values",
    Status.ONE_GROUP: "seen in one group only",
    Status.SHARES: "shares, not successes",
    Status.RESULT_NOT_CONVERGED: "fit not converged",
    Status.NO_TERM: "term not in the model",
    Status.NOT_ASKED: "not asked for",
    Status.NOT_REPRODUCED: "fit not reproduced",
}

HINTS = {
    Status.NOT_REPRODUCED: "its data do not give its estimates. Most likely an array was changed "
    "after the fit, as in a loop that refills one, so give each model a copy; or the fit had a "
    "penalty or a constraint",
    Status.RESULT_NOT_CONVERGED: "fit it again with a larger maxiter or another method",
    Status.SEPARATED: "the test stands, but the estimate is not finite",
    Status.ESTIMATE_FAILED: "the test stands, but there is no estimate",
    Status.NOT_NUMERIC: "text is read only if it has two levels",
    Status.INFINITE: "the log of 0 is infinite, and family='poisson' gives effects on the log of "
    "the mean",
    Status.NOT_PROPORTION: "code a binary outcome as 0 and 1, or give trials",
    Status.OVER_TRIALS: "trials are the successes and failures together, and responses must "
    "count successes, not give percentages",
    Status.SHARES: "with trials, responses must count successes; for shares from 0 to 1, give "
    "their totals as var_weights instead",
    Status.OVERFLOW: "rescale them",
    Status.INCOMPLETE: "fit the model again, as rotation now takes them",
    Status.ONE_GROUP: "there is nothing to compare, but the absence itself may be a finding",
}
