"""One fit, from a family of hypotheses and options to the record of what was found."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from sm_fdx._base.checks import name_some
from sm_fdx._base.notices import Notice
from sm_fdx._base.record import Record
from sm_fdx._base.typing import Floats
from sm_fdx._diagnostics.dependent_models import DEPENDENCE, dependent_models
from sm_fdx._diagnostics.outcome import nothing_tested
from sm_fdx._engine.core.levels import ErrorLevels
from sm_fdx._engine.core.solution import Method, Solution
from sm_fdx._engine.solve import solve
from sm_fdx._model.observing import Observed, observe
from sm_fdx._model.recording import Joint, make_record
from sm_fdx._model.remedies import follow_advice
from sm_fdx._run.plan import Options, Workers
from sm_fdx._run.stream import StreamSource
from sm_fdx._run.supplied import Joined, ModelSource, PartSource
from sm_fdx._scores.flips import Flips, FlipTile
from sm_fdx._study.parts import HypothesisFamily
from sm_fdx._study.units import Units, find_units, read_flips

# With more wordings than this of one warning, the first stands for the others.
_MOST_WORDINGS = 3


def analyse(
    family: HypothesisFamily,
    flips: Any,
    options: Options,
    workers: Workers,
    levels: ErrorLevels,
    method: Method,
) -> tuple[Record, Solution, ModelSource]:
    """Find the units, observe each part, follow the checks' advice, join, solve and record."""
    units = find_units(family.study, family.hypotheses, join_chains=options.joins_chains)
    signs = None
    if flips is not None:
        given, units = read_flips(flips, family.study, units)
        signs = FlipTile.of(given)
    shares = list(_units_and_signs(family, units, signs, options))

    def observe_all(options: Options) -> list[Observed]:
        pairs = zip(family.parts, shares, strict=True)
        return [observe(part, family.listed, *share, options, workers) for part, share in pairs]

    remedied = follow_advice(observe_all, options)
    joint = _join(family, remedied.parts, units, signs, remedied.notes)
    solution = solve(joint.source, levels, method)
    record = make_record(family, joint, remedied.options)
    if remedied.cov_types is not None:
        record = replace(record, setup=replace(record.setup, cov_type=remedied.cov_types))
    return record, solution, joint.source


def _units_and_signs(
    family: HypothesisFamily, units: Units, signs: FlipTile | None, options: Options
) -> Iterator[tuple[Units, FlipTile | None]]:
    """Yield each part's units and signs. One with rows of its own gets the family's signs there."""
    subsets = [np.unique(units.whole.codes[x.rows]) for x in family.parts if x.rows is not None]
    flips = Flips(units.n_signs, options.n_resamples, options.seed, signs)
    split_flips = iter(flips.split(subsets) if subsets else [])
    for part in family.parts:
        yield (units, signs) if part.rows is None else (units.on_rows(part.rows), next(split_flips))


def _join(
    family: HypothesisFamily,
    observed: list[Observed],
    units: Units,
    signs: FlipTile | None,
    notes: list[Notice],
) -> Joint:
    """Put the parts' statuses and statistics in one table, and their resamples in one source."""
    status, statistic = family.status.copy(), np.full(family.status.shape, np.nan)
    sources = []
    for result in observed:
        cells = np.ix_(result.part.responses, result.part.terms)
        status[cells], statistic[cells] = result.status, result.statistic
        if result.source is not None:
            places = np.ravel_multi_index(cells, status.shape).ravel()[result.source.places]
            sources.append(PartSource(result.source, places, result.part.rows))
    if not sources:
        raise nothing_tested(status.ravel()[family.order()], family.labels())
    source: ModelSource
    if len(observed) == 1 and isinstance(only := observed[0].source, StreamSource):
        source = only
    else:
        source = Joined(sources, family.study.rows.labels[family.study.kept])
    tested = [result for result in observed if result.source is not None]
    notices = _gather(family, tested)
    if not any(x.code in DEPENDENCE for x in notices):
        notices += _across_parts(family, source, units)
    return Joint(source, status, statistic, units, signs, tested, notices + notes)


def _across_parts(family: HypothesisFamily, source: ModelSource, units: Units) -> list[Notice]:
    """Look for rows that belong together in fitted results, by each model's first test."""
    if family.results is None:
        return []
    models, asked = family.results
    cells = [divmod(int(place), len(family.terms)) for place in source.places]
    numbers = {j: k for k, (j, _) in reversed(list(enumerate(cells)))}

    def by_row(members: list[int]) -> list[Floats]:
        return source.contributions(np.isin(np.arange(len(cells)), [numbers[j] for j in members]))

    tests = {j: asked.tests[j][cells[k][1]] for j, k in sorted(numbers.items())}
    return list(dependent_models(models, tests, units, by_row))


def _gather(family: HypothesisFamily, tested: list[Observed]) -> list[Notice]:
    """Give each notice once. A warning that is not true of all parts names its responses."""
    if len(tested) == 1:
        return list(dict.fromkeys(tested[0].notices))
    owners: dict[Notice, list[int]] = {}
    wordings: dict[str, list[Notice]] = {}
    for result in tested:
        for notice in dict.fromkeys(result.notices):
            if notice not in owners:
                wordings.setdefault(notice.code, []).append(notice)
            owners.setdefault(notice, []).extend(result.part.responses)
    count, notices = sum(len(result.part.responses) for result in tested), []
    for notice, places in owners.items():
        text, (first, *others) = notice.text, wordings[notice.code]
        if len(places) < count and (notice.is_warning or notice.kind == "meaning"):
            text = f"Among {name_some(family.responses[sorted(places)], 3)}: {text}"
        if notice.is_warning and len(others) >= _MOST_WORDINGS:
            if notice is not first:
                continue
            rest = sorted({j for other in others for j in owners[other]})
            text += f" Likewise among {name_some(family.responses[rest], 3)}."
        notices.append(replace(notice, text=text))
    return notices
