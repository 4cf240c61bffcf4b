"""Results in a file, and back.

A file is a zip archive. In brackets is the format that first had an entry, if that is not 1. With
subgroups, "responses" are each response's subgroups in turn.

The keys of ``results.json``
----------------------------
format, version
    The text ``sm_fdx results``, and the number of the format.
responses, columns, terms, coefficients, listed
    The labels, and whether the terms were given as a list.
alpha, gamma, method, complete
    The levels as exact fractions, the method with its tuning, and whether it kept its budget.
setup
    The fields of `Setup`. Since format 3 it has the version of sm_fdx, what the resampling
    assumes, and the notices, each with its code, kind, text and advice.
subgroups, extras, features (2)
    The subgroups' labels, and the names of the added columns.
meaning (3)
    The fields of `Meaning`: the models, each with an estimand for every tested coefficient, and
    the subgroups' levels, the controls and the fixed effects.
clusterings (3)
    In how many dimensions the standard errors are clustered: 0, 1 or 2.
optional, arms (4)
    Which of the optional arrays are there, and the fields of `Arms` or null.

The arrays, each a ``.npy``
---------------------------
values, errors
    Responses by estimates: the design's columns, then the tested coefficients.
nobs, dispersion; df_resid, first_stage, model_codes (2)
    One value for each response. The last is its place among the header's models.
statistic, pvalues, status; control_mean, extra_0, ... (2)
    Responses by tested terms. Statuses are codes.
observed, pvalues_adj
    One value for each tested hypothesis, in the order of ``summary_frame()``.
crossings, threshold
    Each resample's critical value (``s_g`` in docs/sequential.md), and the threshold.
band
    The ranks and quantiles for ``plot_null``.
contrasts (2)
    Tested coefficients by the design's columns, or 0 where that is not known.
interval_dof (2)
    Responses by tested coefficients. It is infinite for a normal interval.
feature_0, ... (2)
    For each response, whatever the subgroups: a number, or a place among the feature's ``texts``,
    with -1 for none.
clusters (3)
    Responses by clusterings: how many clusters have a row of the response.
arm_kinds, arm_figures (4, optional)
    Each response's code of `Summarized`, and responses by arms by `FIGURES`.

On loading formats 1 and 2, their sentences become notices with codes, and their levels, subgroups
and null values are recovered from their labels. A field that an older file lacks takes its default.
"""
