"""Turn cohorts of counts into the study that is fitted, and say what was done to them."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from sm_fdx._base.checks import name_some
from sm_fdx._base.notices import Notice, notice
from sm_fdx._base.status import Status
from sm_fdx._glm.families import as_family
from sm_fdx._study.data.amounts import placeholder
from sm_fdx._study.data.columns import Columns
from sm_fdx._study.data.subgroups import by_subgroup
from sm_fdx._study.study import Study
from sm_fdx.counts._cohort import Cohort
from sm_fdx.counts._comparison import Comparison
from sm_fdx.counts._table import CountTable

_LEVELLED = (
    "The depth differs with the tested term, so genes with zeros have the logs to be expected at "
    "one common depth"
)


def gene_study(study: Study, table: CountTable, cohorts: list[Cohort]) -> Study:
    """Put the genes in the place of all the columns, some of which may be tallies."""
    responses = replace(
        study.responses,
        labels=table.genes,
        values=Columns(table.values, np.arange(study.n_rows)),
        status=np.zeros(len(table.genes), np.uint8),
    )
    return replace(
        study,
        responses=responses,
        vectors={},
        family_codes=study.family_codes[table.is_gene],
        features=None if study.features is None else study.features[table.is_gene],
        normalized=True,
        relative=any(cohort.depth.estimated for cohort in cohorts),
        discrete=True,
        notices=(*_preparation(study, table, cohorts), *study.notices),
    )


def fitted_study(
    study: Study, cohorts: list[Cohort], comparisons: list[list[Comparison]], model: str
) -> Study:
    """Return the study of `model`, split into subgroups, for each cohort's `comparisons`."""
    of_logs, pairs = model == "log", list(zip(cohorts, comparisons, strict=True))
    sizes, gaps = zip(*(cohort.sizes(of_logs) for cohort in cohorts), strict=True)
    notices = list(_by_subgroup("size-factors", study, [_adjusted(gap) for gap in gaps]))

    kept = interleave([cohort.kept for cohort in cohorts])
    read = interleave([np.column_stack([c.read_in(x) for x in tests]) for c, tests in pairs])
    if unread := np.count_nonzero(~read[kept]):
        text = f"Too few reads in the samples that are compared leave {unread:,} more untested."
        notices.append(notice("filtered", text))
    status = np.where(kept & read.any(axis=1), Status.OK, Status.FILTERED).astype(np.uint8)
    tables, vectors, matrices = [cohort.table.values for cohort in cohorts], {}, {}
    if of_logs:
        common = [c.common_size(s, tests) for (c, tests), s in zip(pairs, sizes, strict=True)]
        notices += _by_subgroup("zeros-levelled", study, [x and _LEVELLED for x in common])
        tables = [c.logs(s, size) for c, s, size in zip(cohorts, sizes, common, strict=True)]
    elif len(cohorts) == 1:
        vectors = {"exposure": sizes[0]}
    else:
        matrices = {"exposure": _columns(list(sizes), cohorts)}
    split = study.split()
    return replace(
        split,
        responses=replace(split.responses, values=_columns(tables, cohorts), status=status),
        vectors=vectors,
        matrices=matrices,
        families=[as_family("gaussian" if of_logs else model)],
        filtered=~read,
        notices=(*study.notices, *notices),
    )


def interleave(tables: list[np.ndarray]) -> np.ndarray:
    """Join one table of genes for each cohort, in the order of a split study's responses."""
    return np.stack(tables, axis=1).reshape(-1, *tables[0].shape[1:])


def _by_subgroup(code: str, study: Study, texts: list[Any]) -> Iterator[Notice]:
    """Give each sentence once, with the subgroups that it is about unless it is about all."""
    for text in filter(None, dict.fromkeys(texts)):
        where = ""
        if study.subgroups is not None:
            labels = study.subgroups.labels[[subgroup_text == text for subgroup_text in texts]]
            where = (
                " (in each subgroup)" if len(labels) == len(texts) else f" (in {name_some(labels)})"
            )
        yield notice(code, f"{text}{where}.")


def _preparation(study: Study, table: CountTable, cohorts: list[Cohort]) -> Iterator[Notice]:
    """Say how the counts were normalized and filtered, and if they seem to be something else."""
    if placeholder(table.sample().T) == 0:
        yield notice(
            "not-counts",
            "These look like intensities with 0 for not measured, and not like counts of reads: "
            "there are zeros, but no small numbers. Each such zero becomes a huge fold change. "
            "Make them missing, take logs and use sm_fdx.glm (--zero-missing --log2).",
        )
    yield from _by_subgroup("size-factors", study, [x.depth.description for x in cohorts])
    kept, first = np.array([cohort.kept for cohort in cohorts]), cohorts[0]
    if not kept.all():
        rule = f"{first.rule} (min_count, min_samples)" if first.min_count else "any read"
        text = (
            f"{(~kept).sum():,} of the {kept.size:,} responses are not tested, for lack of {rule}."
        )
        if study.subgroups is not None:
            pairs = zip(study.subgroups.labels, kept.sum(axis=1), strict=True)
            text = (
                f"Each subgroup has its own filter (min_count, min_samples). Of {kept.shape[1]:,} "
                f"genes it keeps {', '.join(f'{n:,} in {label!r}' for label, n in pairs)}."
            )
        yield notice("filtered", text)
    if not table.is_gene.all():
        tallies = name_some(study.responses.labels[~table.is_gene])
        yield notice("tallies", f"Tallies count neither as genes nor as depth: {tallies}.")


def _adjusted(gap: float) -> str | None:
    text = (
        f"With those size factors the typical gene's mean differed by {gap:.0%} across the design, "
        "as when one group is noisier or many genes change, so they were adjusted for that"
    )
    return text if gap else None


def _columns(tables: list[Any], cohorts: list[Cohort]) -> Columns:
    if len(tables) == 1:
        return Columns(tables[0], np.arange(tables[0].shape[0]))
    return by_subgroup(tables, np.array([x.rows for x in cohorts]), len(cohorts[0].kept))
