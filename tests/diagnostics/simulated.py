"""Fit the calibration benchmark's scenarios once."""

import numpy as np
from scenarios import SCENARIOS

import sm_fdx


def model_of(scenario, m=200, share=0.0):
    """Return the model of a scenario or its name, and its arguments of `fit`."""
    scenario = SCENARIOS.get(scenario, scenario)
    arguments = scenario(np.random.default_rng(0), 1.0 * (np.arange(m) < share * m))
    options = {"test": "x", "rng": 0, "n_resamples": 99, **arguments.pop("fit", {})}
    return sm_fdx.glm(**arguments), options


def fit_once(scenario, m=200, share=0.0, **options):
    model, defaults = model_of(scenario, m, share)
    return model.fit(**{**defaults, **options})


def warned(res, words):
    return any(words in line for line in res.warnings)


def corrected(res):
    return any("corrected for a skew" in line for line in res.notes)
