"""Everything that a model was given, checked and trimmed by one row mask."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import MissingDataError

from sm_fdx._base.checks import check_choice, counted, name_some
from sm_fdx._base.notices import Notice
from sm_fdx._base.status import Status
from sm_fdx._base.typing import Bools, Floats, Ints
from sm_fdx._glm.families import Family, as_family
from sm_fdx._study.data.columns import (
    Columns,
    Repeated,
    as_array,
    check_unique,
    fetch,
    frame_numbers,
    load,
)
from sm_fdx._study.data.features import find_features
from sm_fdx._study.data.frames import as_frame, is_pandas
from sm_fdx._study.data.labels import coarsest, code_labels, label_columns, read_labels, title
from sm_fdx._study.data.numeric import INPUTS, NumericInput, OwnInput
from sm_fdx._study.data.remarks import Remarks
from sm_fdx._study.data.responses import Responses, read_responses
from sm_fdx._study.data.rows import Rows
from sm_fdx._study.data.subgroups import Interleaved, Subgroups, read_by
from sm_fdx._study.design.exog import ArrayExog, FormulaExog, Origin
from sm_fdx._study.design.instruments import check_instruments
from sm_fdx._study.design.matrix import Design

MISSING = ("drop", "listwise", "raise")


class MissingValuesError(MissingDataError, ValueError):
    """Caught both as statsmodels' error for missing values and as any other bad input."""


@dataclass(frozen=True)
class Study:
    """The data on the analysed rows.

    Attributes
    ----------
    vectors, matrices : dict
        Offset, exposure, var_weights and trials: shared by all responses, or one column each.
    family_codes : ndarray
        Each response's place in `families`.
    groups, strata : Categorical or None
    second_groups : Categorical or None
        With two-way clusters, those that cross `groups`.
    rows : Rows
        The rows that `subset` chose, of which `kept` marks the analysed ones.
    input_names : dict
        What the user called groups, strata, var_weights and the like, where they had a name.
    variable_labels, value_labels : dict
        What a file says of the columns in use, and of each of their codes.
    normalized : bool
        Whether the caller has allowed for each sample's overall level, such as its library size.
    relative : bool
        Whether those levels were estimated from the responses, so that an effect is defined only
        relative to the responses that do not change.
    discrete : bool
        Whether the responses are counts or their logs. Zeros and ties are then measurements, and
        do not stand for values under a detection limit.
    filtered : ndarray or None
        Responses by hypotheses: what is not to be tested, for lack of counts.
    candidates : dict
        Each row's code in the data's columns that might have served as groups.
    features : DataFrame or None
        What is known of each response, such as its ``symbol``, ``label`` or taxonomy.
    notices : tuple of Notice
        Those raised while reading the data.
    subgroups : Subgroups or None
        What `by` gave. Until `split` is called, each response is there once.
    """

    responses: Responses
    design: Design
    vectors: dict[str, Floats]
    matrices: dict[str, Columns]
    families: list[Family]
    family_codes: Ints
    groups: pd.Categorical | None
    strata: pd.Categorical | None
    rows: Rows
    kept: Bools
    input_names: dict[str, str] = field(default_factory=dict)
    variable_labels: dict[Any, str] = field(default_factory=dict)
    value_labels: dict[Any, dict[Any, str]] = field(default_factory=dict)
    features: pd.DataFrame | None = None
    notices: tuple[Notice, ...] = ()
    subgroups: Subgroups | None = None
    formulas: tuple[str, ...] = ()
    filtered: Bools | None = None
    candidates: dict[str, Ints] = field(default_factory=dict)
    second_groups: pd.Categorical | None = None
    normalized: bool = False
    relative: bool = False
    discrete: bool = False

    @property
    def n_rows(self) -> int:
        """The number of analysed rows."""
        return self.design.columns.shape[2]

    def split(self) -> Study:
        """Return the study with a response for each subgroup, which lacks the other rows."""
        if self.subgroups is None or self.responses.labels.nlevels > 1:
            return self
        masks, design, given = self.subgroups.masks, self.design, self.responses
        times, parts = len(masks), [given.labels, self.subgroups.labels]
        responses = replace(
            given,
            labels=pd.MultiIndex.from_product(parts, names=["response", "subgroup"]),
            values=Repeated(given.values.matrix, given.values.rows, times, masks),
            status=given.status.repeat(times),
        )
        if design.recipe is not None and design.usable is not None:
            design = design.recipe.repeat(times).build(design.recipe.absorbable())
        return replace(
            self,
            responses=responses,
            design=design,
            matrices={k: Repeated(v.matrix, v.rows, times, None) for k, v in self.matrices.items()},
            family_codes=self.family_codes.repeat(times),
        )

    @property
    def stored_by_subgroup(self) -> bool:
        """Whether each subgroup has tables of its own rows, and so can be fitted on those alone."""
        matrices = self.responses.values, *self.matrices.values()
        one_design = self.design.usable is None and self.design.instruments is None
        apart = all(isinstance(x.matrix, Interleaved) for x in matrices)
        return apart and one_design and self.second_groups is None


def assemble(
    endog: Any,
    exog: FormulaExog | ArrayExog,
    family: Any,
    inputs: dict[str, Any],
    labels: dict[str, Any],
    missing: str,
    features: Any = None,
    kinds: Mapping[str, NumericInput] = INPUTS,
) -> Study:
    """Align the numeric `inputs` and the group `labels` with the rows, and drop unusable rows."""
    check_choice("missing", missing, MISSING)
    rows, remarks = exog.rows, exog.remarks
    responses = read_responses(endog, rows, remarks, exog.origins)
    families, codes = _read_families(family, responses.labels, exog.origins)
    vectors, matrices = {}, {}
    keep = np.ones(len(rows.positions), dtype=bool)
    for name, value in inputs.items():
        if value is None:
            continue
        kind = kinds[name]
        if not any(map(kind.applies, families)):
            raise ValueError(f"{kind.name} needs {kind.needs}")
        if isinstance(value, OwnInput):
            applies = np.array([kind.applies(x) for x in families])[codes]
            _mark_lacking(value, kind.name, applies, responses, remarks)
        data = _read_input(kind.name, value, rows, responses)
        if isinstance(data, Columns):
            matrices[name] = data
            continue
        if missing == "raise" and np.isnan(data).any():
            raise _missing_error(title(kind.name, value))
        if (data == kind.unexposed).any():
            users = [x for x in families if kind.applies(x)]
            logs = all(x.log_link for x in users) and np.isin(codes, [*map(families.index, users)])
            data = _without_unexposed(data, kind, logs, responses, remarks)
        vectors[name] = data
        if missing == "listwise" or all(map(kind.applies, families)):
            keep &= kind.usable(data)
    given_groups, strata = labels["groups"], read_labels("strata", labels["strata"], rows, remarks)
    ways = [] if given_groups is None else label_columns("groups", given_groups, rows, remarks)
    by = read_by(labels["by"], rows, remarks)
    columns = [*(("groups", way) for way in ways), ("strata", strata)]
    unlabelled = [(title(name, c), c.isna().to_numpy()) for name, c in columns if c is not None]
    if by is not None:
        unlabelled.append((f"by {by.name!r}" if by.name else "by", ~by.masks.any(axis=0)))
    for name, lost in unlabelled:
        if lost.all():
            raise ValueError(f"{name} has no label in any row")
        if lost.any():
            if missing == "raise":
                raise _missing_error(name)
            remarks.say(
                "rows-left-out",
                f"Left out {counted(int(lost.sum()), 'row')} with no label in {name}.",
            )
            keep &= ~lost
    if missing != "drop":
        for name, matrix in {"response": responses.values, **matrices}.items():
            lost, incomplete = _scan_missing(matrix, responses, whole=missing == "raise")
            if missing == "raise" and len(incomplete):
                raise _missing_error(f"{name} {name_some(incomplete)}")
            keep &= ~lost
    if missing == "raise" and exog.incomplete():
        raise _missing_error(f"covariate {name_some(exog.incomplete())}")
    design, keep = exog.build(keep, responses.labels, responses.status)
    if design is not None and design.usable is not None and missing != "drop":
        complete = design.usable.all(axis=1)
        if missing == "raise" and not complete.all():
            raise _missing_error(f"the own covariates of {name_some(responses.labels[~complete])}")
        keep[keep] = design.usable[design.usable.any(axis=1)].all(axis=0)
        design, keep = exog.build(keep, responses.labels, responses.status)
    if design is None:
        culprits = (
            f": {name_some(exog.incomplete())} has missing values" if exog.incomplete() else ""
        )
        raise ValueError(f"no complete row is left{culprits}")
    for name, values in vectors.items():
        kinds[name].check(title(kinds[name].name, inputs[name]), values[keep], rows.labels[keep])
    # Rows repeated by freq_weights would look like clusters, so no candidate groups are sought.
    copied = vectors.pop("freq_weights", None) is not None
    if design.instruments is not None:
        check_instruments(design, families)
    first, second, *_ = *coarsest(ways, keep, remarks), None, None
    given = {**inputs, "groups": first, "second_groups": second, "strata": strata, "by": by}
    groups, second_groups = (code_labels("groups", way, keep, remarks) for way in (first, second))
    coded_strata = code_labels("strata", strata, keep, remarks)
    names = {k: v.name for k, v in given.items() if isinstance(getattr(v, "name", None), str)}
    used: set[Any] = set()
    if exog.variable_labels or exog.value_labels:
        used = exog.columns_used([]).union(names.values(), by.columns if by else ())
    return Study(
        replace(responses, values=_trim(responses.values, keep)),
        design,
        {name: values[keep] for name, values in vectors.items()},
        {name: _trim(values, keep) for name, values in matrices.items()},
        families,
        codes,
        groups,
        coded_strata,
        rows,
        keep,
        names,
        {name: text for name, text in exog.variable_labels.items() if name in used},
        {name: texts for name, texts in exog.value_labels.items() if name in used},
        find_features(responses.labels, endog, features, _sources(exog.origins)),
        tuple(remarks.notices),
        by and replace(by, masks=by.masks[:, keep]),
        second_groups=second_groups,
        candidates={} if copied else exog.candidate_groups(keep, responses.labels),
    )


def _mark_lacking(
    option: OwnInput, name: str, applies: Bools, responses: Responses, remarks: Remarks
) -> None:
    """Give a status to the responses that need an option's column and have none."""
    lacking = responses.labels.isin(list(option.lacking)) & applies & (responses.status == 0)
    responses.status[lacking] = Status.NO_COVARIATE
    for label in responses.labels[lacking][:1]:
        remarks.say("own-covariate", f"For the {name} of {label!r}, {option.lacking[label]}")


def _without_unexposed(
    values: Floats, kind: NumericInput, users: Any, responses: Responses, remarks: Remarks
) -> Floats:
    """Mark as missing the rows that have no exposure, and no count in any of its `users`."""
    empty, users = values == kind.unexposed, users & (responses.status == 0)
    rows, matrix = np.flatnonzero(empty), responses.values
    step = max(matrix.chunk, 2**22 // len(matrix.rows))
    for start in range(0, len(users), step):
        span = slice(start, start + step)
        counts = load(fetch(matrix.piece(span)), matrix.rows[rows])[users[span]]
        empty[rows] &= users.any() & ~np.nan_to_num(counts).any(axis=0)
    if empty.any():
        text = f"Left out {counted(int(empty.sum()), 'row')} with no exposure and no count."
        remarks.say("rows-left-out", text)
    return np.where(empty, np.nan, values)


def _sources(origins: dict[Any, Origin]) -> dict[Any, Any]:
    """Map each numbered label of a response that several formulas have to its plain name."""
    return {label: o.names[0] for label, o in origins.items() if label != o.names[0]}


def _trim(values: Columns, keep: Bools) -> Columns:
    return Columns(values.matrix, values.rows[keep])


def _missing_error(where: str) -> Exception:
    return MissingValuesError(f"missing values in {where}, and missing='raise'")


def _read_families(
    family: Any, labels: pd.Index, origins: dict[Any, Origin]
) -> tuple[list[Family], Ints]:
    if not isinstance(family, Mapping | pd.Series):
        return [as_family(family)], np.zeros(len(labels), dtype=np.uint8)
    family = dict(family)
    sources = _sources(origins)
    family = {label: family[name] for label, name in sources.items() if name in family} | family
    if unknown := [name for name in family if name not in labels and name not in sources.values()]:
        raise ValueError(f"family names {name_some(unknown)}, which is not among the responses")
    if lacking := [name for name in labels if name not in family]:
        raise ValueError(f"family has no entry for {name_some(lacking)}; it needs one per response")
    places: dict[Any, int] = {}
    codes = [places.setdefault(family[name], len(places)) for name in labels]
    # Equal families share a code, so that their responses are fitted together.
    wrapped = [as_family(item) for item in places]
    distinct = {item.key: item for item in wrapped}
    order = {key: i for i, key in enumerate(distinct)}
    return list(distinct.values()), np.array([order[item.key] for item in wrapped])[codes]


def _read_input(name: str, value: Any, rows: Rows, responses: Responses) -> Floats | Columns:
    if isinstance(value, str):
        raise TypeError(f"{name}={value!r}: only from_formula can look up a column by name")
    if isinstance(value, OwnInput):
        value = value.frame
    if np.isscalar(value):
        value = np.full(len(rows.index), value)
    frame, labels = as_frame(value), responses.labels
    if frame is None:
        matrix = as_array(value, name)
    else:
        names = frame.columns.to_flat_index()
        if responses.named and len(names) > 1:
            check_unique(names, f"columns in {name}")
            if (positions := names.get_indexer(labels)).min() < 0:
                raise ValueError(f"{name} has no column for {name_some(labels[positions < 0])}")
            frame = frame.iloc[:, positions]
        matrix = frame_numbers(frame, name)
    where = rows.locate(value if is_pandas(value) else matrix, name)
    if len(matrix.shape) == 1 or matrix.shape[1] == 1:
        return load(fetch(matrix[:, None] if len(matrix.shape) == 1 else matrix[:, :]), where)[0]
    if matrix.shape[1] != len(labels):
        raise ValueError(
            f"{name} must be a vector or shaped like the responses, but has "
            f"{matrix.shape[1]:,} columns for {counted(len(labels), 'response')}"
        )
    return Columns(matrix, where)


def _scan_missing(values: Columns, responses: Responses, whole: bool) -> tuple[Bools, pd.Index]:
    """Return the rows with a missing value, and the responses that have one.

    A response with no value at all gets a status and, unless `whole`, is passed over.
    """
    lost, incomplete = np.zeros(len(values.rows), dtype=bool), []
    step = max(values.chunk, 2**22 // len(values.rows))
    for start in range(0, len(responses.labels), step):
        span = slice(start, start + step)
        gaps = np.isnan(load(fetch(values.piece(span)), values.rows))
        gaps &= ((whole | ~gaps.all(axis=1)) & (responses.status[span] == 0))[:, None]
        lost |= gaps.any(axis=0)
        incomplete.append(gaps.any(axis=1))
    return lost, responses.labels[np.concatenate(incomplete)]
