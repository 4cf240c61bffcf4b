"""Draw a whole study from a seed."""

from __future__ import annotations

from typing import Any

from audit import features
from audit.case import Case
from audit.dice import Dice
from audit.kinds import (
    assays,
    fitted,
    margins,
    mixed,
    panels,
    repeated,
    sets,
    small,
    tables,
    tallies,
    trials,
)

#: Each kind's function, its weight, and its tags, which say what features it can take.
KINDS = {
    "rows": (trials.rows, 6, "glm family controls"),
    "small trial": (trials.small_trial, 7, "glm family controls"),
    "interaction": (trials.interaction, 1, "glm family controls"),
    "one sample": (trials.one_sample, 0.7, "glm"),
    "blocks": (trials.blocks, 2, "glm family controls"),
    "clusters": (trials.clusters, 5, "glm family controls"),
    "panel": (trials.panel, 3, "glm family controls"),
    "event study": (trials.event_study, 1, "glm family controls"),
    "two ways": (panels.two_ways, 1.2, "glm family controls jackknife"),
    "pupils": (panels.pupils, 0.6, "glm family controls"),
    "workers": (panels.workers, 0.5, "glm controls jackknife"),
    "instrumented": (trials.instrumented, 1, "glm controls"),
    "tallied": (tallies.survey, 0.6, "glm tallied"),
    "intensities": (assays.intensities, 1.2, "intensities"),
    "small study": (small.small_study, 1.5, "small"),
    "count table": (assays.count_table, 1.5, "counts"),
    "sets": (sets.sets, 1.5, "glm family controls"),
    "two states": (tables.two_states, 0.5, "tables"),
    "one direction": (tables.one_way, 0.5, "tables"),
    "cells": (assays.cells, 0.7, "counts"),
    "fitted": (fitted.fitted, 0.7, "fitted"),
    "mixed models": (mixed.mixed, 0.4, "fitted"),
    "margins": (margins.margins, 1.5, "glm family controls"),
    "repeated": (repeated.repeated, 1.5, "family repeated"),
}

#: In the order in which they act, each on the kinds that have one of its tags.
FEATURES = (
    (features.family, "family"),
    (features.tails, "glm intensities repeated"),
    (features.covariates, "controls"),
    (features.fixed_effects, "controls"),
    (features.spread, "glm intensities counts repeated"),
    (features.weights, "glm"),
    (features.gaps, "glm"),
    (features.subgroups, "glm"),
    (features.dependence, "glm intensities repeated"),
    (features.effects, "glm intensities counts"),
    (features.resampling, "glm"),
    (features.side, "glm intensities"),
    (features.errors, "glm"),
    (features.outcomes, "glm"),
    (panels.jackknife_only, "jackknife"),
    (tallies.few_answers, "tallied"),
)


def draw(seed: int, fixed: dict[str, Any] | None = None) -> Case:
    """Return this seed's study; `fixed` settles choices by name, as in ``{"kind": "rows"}``."""
    dice = Dice(seed, fixed)
    make, _, tags = KINDS[dice.pick("kind", {name: kind[1] for name, kind in KINDS.items()})]
    case = make(dice)
    case.seed, case.traits = seed, dice.traits
    for feature, wanted in FEATURES:
        if set(wanted.split()) & set(tags.split()):
            feature(case, dice)
    return case
