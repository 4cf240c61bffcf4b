"""Cut the responses into chunks for the workers, and those into batches to fit together."""

from __future__ import annotations

import zlib
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from sm_fdx._base.status import Status
from sm_fdx._base.typing import Bools, Floats, Ints
from sm_fdx._glm.families import Family
from sm_fdx._glm.irls import Problem
from sm_fdx._glm.levels import Levels
from sm_fdx._glm.linalg import Basis, dot, pick
from sm_fdx._study.data.amounts import are_shares
from sm_fdx._study.data.columns import fetch, load
from sm_fdx._study.data.numeric import INPUTS
from sm_fdx._study.study import Study

# A larger design has few responses to a batch, which gain little from caching its basis.
_SHARED_VALUES = 2**17


@dataclass(frozen=True)
class Chunk:
    """One task's responses. The `pieces` of the matrices may not have been read yet."""

    span: slice
    pieces: dict[str, Any]
    family_codes: Ints
    status: Ints
    exog: Floats | None
    usable: Bools | None

    def numbers(self, places: Ints) -> Ints:
        """Return the study's numbers of the responses at these `places`. The span may stride."""
        return self.span.start + (self.span.step or 1) * places


def cut_chunk(study: Study, span: slice) -> Chunk:
    """Return the data of the responses in `span`."""
    matrices = {"endog": study.responses.values, **study.matrices}
    pieces = {name: matrix.piece(span) for name, matrix in matrices.items()}
    design = study.design
    response_designs = (
        (None, None) if design.usable is None else (design.columns[span], design.usable[span])
    )
    return Chunk(
        span, pieces, study.family_codes[span], study.responses.status[span], *response_designs
    )


@dataclass(frozen=True)
class Batch:
    """Responses of one family, at `places` in their chunk. The data are as in `Problem`.

    `bases` caches, for all batches, the bases of designs that complete responses share.
    `scheme` numbers its subgroup. The `offset` includes the log of the `exposure`, which is kept
    apart only to report rates.
    """

    places: Ints
    family: Family
    y: Floats
    mean: Floats
    weights: Floats
    offset: Floats
    exog: Floats
    design_rows: Floats
    bases: dict[bytes, Basis]
    scheme: int = 0
    exposure: Floats | None = None

    def problem(self, columns: Floats, levels: Levels | None, shift: Any = None) -> Problem:
        """Return the GLMs on the design `columns`, with `shift` added to the offset."""
        used = (self.weights > 0).astype(float)
        offset = self.offset if shift is None else self.offset + shift * used
        if len(columns) > 1 or len(used) > 1 or columns.size > _SHARED_VALUES or not used.all():
            basis = Basis.of(columns, used, levels)
        elif (known := self.bases.get(key := columns.tobytes())) is None:
            basis = self.bases[key] = Basis.of(columns, used, levels)
        else:
            basis = known
        return Problem(self.family, self.y, self.mean, self.weights, offset, basis)

    def checksum(self) -> int:
        """Return a checksum of the data, to detect a change between passes."""
        total = 0
        for array in (self.y, self.weights, self.offset):
            total = zlib.crc32(np.ascontiguousarray(array).data, total)
        return total


@dataclass(frozen=True)
class Reader:
    """Turns chunks into batches of at most `size` responses. It holds only what all share.

    Response ``j`` is in subgroup ``j % n_schemes``, and no batch mixes these subgroups.
    An exposure gives `rates`, unless it is a count table's size factors.
    """

    rows: dict[str, Ints]
    vectors: dict[str, Floats]
    families: list[Family]
    exog: Floats | None
    size: int
    n_schemes: int = 1
    rates: bool = False
    bases: dict[bytes, Basis] = field(default_factory=dict)

    @classmethod
    def of(cls, study: Study, size: int, n_schemes: int = 1) -> Reader:
        """Return a reader of this study's responses."""
        rows = {name: matrix.rows for name, matrix in study.matrices.items()}
        exog = study.design.columns if study.design.usable is None else None
        rows["endog"] = study.responses.values.rows
        return cls(rows, study.vectors, study.families, exog, size, n_schemes, not study.normalized)

    def batches(self, chunk: Chunk, status: Ints, nobs: Ints) -> Iterator[Batch]:
        """Yield the responses that can be fitted, and fill in `status` and `nobs` for all."""
        pieces = {name: fetch(piece) for name, piece in chunk.pieces.items()}
        for start in range(0, len(status), self.size):
            span = slice(start, start + self.size)
            arrays = {name: load(piece[:, span], self.rows[name]) for name, piece in pieces.items()}
            arrays.update({name: vector[None] for name, vector in self.vectors.items()})
            kinds = chunk.family_codes[span].astype(np.intp) * self.n_schemes
            kinds += chunk.numbers(start + np.arange(len(kinds))) % self.n_schemes
            for kind in np.unique(kinds).tolist():
                family, members = self.families[kind // self.n_schemes], kinds == kind
                places = start + np.flatnonzero(members)
                inputs = {
                    name: array if members.all() else pick(array, members)
                    for name, array in arrays.items()
                    if name not in INPUTS or INPUTS[name].applies(family)
                }
                if (batch := self._batch(chunk, places, family, inputs, status, nobs)) is not None:
                    yield replace(batch, scheme=kind % self.n_schemes)

    def _batch(
        self,
        chunk: Chunk,
        places: Ints,
        family: Family,
        inputs: dict[str, Floats],
        status: Ints,
        nobs: Ints,
    ) -> Batch | None:
        """Validate the responses at `places`, and return the valid ones as a batch, if any."""
        exog = self.exog if chunk.exog is None else chunk.exog[places]
        assert exog is not None
        design_rows = (
            np.ones((1, exog.shape[2]), bool) if chunk.usable is None else chunk.usable[places]
        )
        batch_status = chunk.status[places].copy()
        if chunk.exog is not None:
            batch_status[(batch_status == 0) & ~(np.abs(exog) <= 1e150).all(axis=(1, 2))] = (
                Status.BAD_COVARIATE
            )
        y, used = _validate(family, inputs, design_rows, batch_status)
        status[places], nobs[places] = batch_status, np.count_nonzero(used, axis=1)
        good = batch_status == Status.OK
        if not good.any():
            return None
        if not good.all():
            y, used, places = y[good], pick(used, good), places[good]
            exog, design_rows = pick(exog, good), pick(design_rows, good)
            inputs = {name: pick(array, good) for name, array in inputs.items()}
        ones = np.ones((1, y.shape[1]))
        weights = inputs.get("var_weights", ones) * inputs.get("trials", 1.0)
        offset = inputs.get("offset", 0 * ones) + np.log(inputs.get("exposure", 1.0))
        if complete := used.all():
            used = used[:1]
        weights = np.where(used, weights, 0.0)
        mean = (dot(y if complete else np.where(used, y, 0.0), weights) / weights.sum(axis=1))[
            :, None
        ]
        if not complete:
            y, offset = np.where(used, y, mean), np.where(used, offset, family.link(mean))
        rows, exposure = design_rows.astype(float), inputs.get("exposure") if self.rates else None
        return Batch(places, family, y, mean, weights, offset, exog, rows, self.bases, 0, exposure)


def _validate(
    family: Family, inputs: dict[str, Floats], design_rows: Bools, status: Ints
) -> tuple[Floats, Bools]:
    """Give each bad response the first `status` that fits. Return `y` and its usable rows."""
    y = inputs["endog"]
    low, high = y.min(axis=1), y.max(axis=1)
    finite = np.isfinite(low).all() and np.isfinite(high).all()
    used = design_rows if finite else ~np.isnan(y) & design_rows
    extras = {name: values for name, values in inputs.items() if name != "endog"}
    for name, values in extras.items():
        used = used & INPUTS[name].usable(values)
        if family.log_link and (unexposed := values == INPUTS[name].unexposed).any():
            used = used & ~(unexposed & (y == 0))

    def flag(condition: Any, code: Status) -> None:
        if condition.ndim == 2:
            condition = (condition & used).any(axis=1) if condition.any() else np.False_
        status[(status == 0) & condition] = code

    for name, values in extras.items():
        flag(INPUTS[name].invalid(values), INPUTS[name].status)
    if not finite:
        flag(np.isinf(y), Status.INFINITE)
    if "trials" in inputs:
        flag(
            are_shares(np.where(used, y, 0.0), np.where(used, inputs["trials"], 0.0)), Status.SHARES
        )
        flag(y > inputs["trials"], Status.OVER_TRIALS)
        flag(y < 0, Status.NEGATIVE)
        used = used & (inputs["trials"] != 0)
        y = y / inputs["trials"]
    if "trials" in inputs or not used.all():
        masked = np.where(used, y, np.nan)
        low, high = np.fmin.reduce(masked, axis=1), np.fmax.reduce(masked, axis=1)
    flag(np.isnan(low), Status.ALL_MISSING)
    flag((low == 0) & (high == 0), Status.ALL_ZERO)
    flag(((low < 0) | (high > 1)) & family.binomial, Status.NOT_PROPORTION)
    flag((low < 0) & family.nonnegative, Status.NEGATIVE)
    flag((low == 0) & family.positive, Status.NOT_POSITIVE)
    flag(np.count_nonzero(used, axis=1) < 2, Status.FEW_ROWS)
    flag(low == high, Status.CONSTANT)
    size = np.maximum(high, -low)
    flag((size > 1e140) | (size < 1e-140), Status.OVERFLOW)
    return y, used
