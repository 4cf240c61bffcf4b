"""The model: many responses, one design."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, ClassVar

from sm_fdx._base.checks import counted, name_some
from sm_fdx._model.base import Model
from sm_fdx._model.habits import explained
from sm_fdx._run.plan import Options, default_cov_type
from sm_fdx._study.data.annotated import Annotated, is_anndata
from sm_fdx._study.data.numeric import INPUTS, NumericInput
from sm_fdx._study.data.rows import Rows, first_index
from sm_fdx._study.design.exog import ArrayExog, FormulaExog
from sm_fdx._study.design.terms import shorthand
from sm_fdx._study.formula.scope import capture
from sm_fdx._study.formula.syntax import listed_formulas
from sm_fdx._study.parts import HypothesisFamily
from sm_fdx._study.reading import read_formula
from sm_fdx._study.study import assemble


class MultiGLM(Model):
    """One generalized linear model for each of many responses.

    pandas inputs are aligned by their row labels, and all others by position.

    Parameters
    ----------
    endog : array_like, DataFrame or AnnData
        Observations by responses: dense, memory-mapped, sparse, Dask or Zarr. True, or the
        second of two text levels, counts as 1.
    exog : array_like or DataFrame
        Observations by covariates. No intercept is added.
    family : statsmodels family, str or dict, optional
        Any family and link; Gaussian by default. Or a name: ``"gaussian"``, ``"binomial"``,
        ``"poisson"``, ``"gamma"``, ``"inverse_gaussian"``, ``"tweedie"``, or ``"negbin"``, which
        estimates a dispersion for each response; or a model's name, as ``"ols"``, ``"logit"`` or
        ``"probit"``. Or a dict from each response to one of these.
    offset, exposure, var_weights : array_like, optional
        As in statsmodels: a vector, or a matrix shaped like `endog`.
    freq_weights : array_like, optional
        How many identical observations each row stands for. The results are those of the
        repeated rows, and so are the time and the memory. Sampling weights are `var_weights`.
    trials : array_like, optional
        The number of trials of binomial responses, which then count successes: a vector, or a
        matrix shaped like `endog`.
    groups : array_like, optional
        Cluster labels. A cluster is flipped or permuted whole. A row with no label is left out.
    strata : array_like, optional
        Labels of the blocks to permute within. Several columns mean their cells.
    by : array_like or list, optional
        Labels of subgroups. Each response is fitted in each, and all tests form one family. A
        list or table gives each column's subgroups, and ``"all"`` in a list the whole sample.
    missing : {"drop", "listwise", "raise"}
        With ``"drop"`` each response keeps its own complete rows; with ``"listwise"`` all
        keep the same ones.
    subset : array_like, optional
        A boolean mask, or the labels of the rows to use.
    features : DataFrame or dict, optional
        What is known of each response, indexed by response: a ``label``, a gene's ``symbol``
        and so on. A dict gives labels. They go into tables and plots.
    layer : str, optional
        The layer of an AnnData to use in place of ``X``.

    Attributes
    ----------
    formula : str or None
    endog_names, exog_names : list
    nobs : int
        The rows in use, of which a response may lack some; with `freq_weights`, their copies.
    row_labels : Index
        Their labels.
    subgroups : list or None
        The labels that `by` gave.

    See Also
    --------
    glm : The same model from a formula.
    """

    #: A subclass may offer one of these under a name of its own.
    _inputs: ClassVar[Mapping[str, NumericInput]] = INPUTS

    @explained("sm_fdx.MultiGLM")
    def __init__(
        self,
        endog: Any,
        exog: Any,
        *,
        family: Any = None,
        offset: Any = None,
        exposure: Any = None,
        var_weights: Any = None,
        freq_weights: Any = None,
        trials: Any = None,
        groups: Any = None,
        strata: Any = None,
        by: Any = None,
        missing: str = "drop",
        subset: Any = None,
        features: Any = None,
        layer: str | None = None,
    ) -> None:
        if isinstance(endog, str):
            raise TypeError(
                f"MultiGLM takes arrays; for a formula call sm_fdx.glm({endog!r}, data)"
            )
        inputs = {
            "offset": offset,
            "exposure": exposure,
            "var_weights": var_weights,
            "freq_weights": freq_weights,
            "trials": trials,
        }
        labels = {"groups": groups, "strata": strata, "by": by}
        if is_anndata(endog):
            endog = Annotated.of(endog, layer)
        elif layer is not None:
            raise ValueError("layer needs an AnnData as endog")
        if not isinstance(exog, FormulaExog):
            exog = ArrayExog(exog)
            labelled = endog.obs if isinstance(endog, Annotated) else endog
            given = exog.labelled, labelled, *inputs.values(), *labels.values(), subset
            exog.align(Rows(first_index(exog.n_rows, *given), subset), freq_weights)
        self._study = assemble(endog, exog, family, inputs, labels, missing, features, self._inputs)
        self.subgroups = self._study.subgroups and self._study.subgroups.labels.tolist()
        self.formula: str | None = None
        self.exog_names = list(self._study.design.names)
        self.nobs = self._study.n_rows
        self.row_labels = self._study.rows.labels[self._study.kept]

    @property
    def endog_names(self) -> list[Any]:
        """The responses' names."""
        return list(self._study.responses.labels)

    @classmethod
    @explained("sm_fdx.glm")
    def from_formula(
        cls,
        formula: str | list[str],
        data: Any,
        *,
        responses: Any = None,
        family: Any = None,
        offset: Any = None,
        exposure: Any = None,
        var_weights: Any = None,
        freq_weights: Any = None,
        trials: Any = None,
        groups: Any = None,
        strata: Any = None,
        by: Any = None,
        missing: str = "drop",
        subset: Any = None,
        features: Any = None,
        layer: str | None = None,
        eval_env: Any = None,
    ) -> MultiGLM:
        """Build the model from a patsy formula.

        A formula runs as Python code: never take one from a stranger.

        Parameters
        ----------
        formula : str or list of str
            ``"y1 + np.log(y2) ~ x + z"``, or ``"~ x + z"`` with `responses`. On the right,
            ``{y}`` stands for each response's name, as in ``"~ treat + {y}_base"``. As in
            fixest, ``"y ~ x | firm + year"`` absorbs factors, ``firm^year`` is the cells of
            two, ``"y ~ x | d ~ offer"`` instruments ``d``, and ``i(period, treat, ref=2)``
            gives an event study's columns. A list of formulas, each with its own
            responses and covariates, makes one family.
        data : DataFrame, dict or AnnData
            A pandas or Polars frame with one row for each observation. Of an AnnData, ``obs``
            is the frame and ``X`` holds the responses.
        responses : str, list, DataFrame, AnnData or array_like, optional
            Column names, a glob such as ``"gene_*"`` (which skips columns that the model uses
            otherwise), or a table or matrix with observations as rows.
        family, missing, subset, features, layer
            As in `MultiGLM`.
        offset, exposure, var_weights, freq_weights, trials, groups, strata, by : optional
            As in `MultiGLM`, or the name of a column, or an expression of columns such as
            ``"lib_size * norm_factor"``. `strata` and `by` also take a list of names, as in
            ``by=["all", "sex"]``.
        eval_env : int, dict or patsy.EvalEnvironment, optional
            Where to find names that are not columns; by default among the caller's variables.

        Returns
        -------
        MultiGLM

        Examples
        --------
        >>> import sm_fdx, statsmodels.api as sm
        >>> states = sm.datasets.statecrime.load_pandas().data
        >>> model = sm_fdx.glm("np.log(violent) + np.log(murder) ~ poverty + urban", states)
        >>> model.fit("poverty", rng=0).reject.tolist()
        [True, True]
        """
        inputs = {"offset": offset, "exposure": exposure, "var_weights": var_weights}
        inputs |= {"trials": trials, "groups": groups, "strata": strata}
        # A subclass's constructor need not know of options that are not in use.
        inputs |= {} if by is None else {"by": by}
        inputs |= {} if freq_weights is None else {"freq_weights": freq_weights}
        variables = capture(eval_env, 2)
        endog, exog, inputs = read_formula(
            formula, data, responses, layer, subset, inputs, variables, cls._inputs
        )
        inputs |= {} if features is None else {"features": features}
        model = cls(endog, exog, family=family, missing=missing, **inputs)
        formulas = tuple(text.strip() for text in listed_formulas(formula))
        model.formula, model._study = "; ".join(formulas), replace(model._study, formulas=formulas)
        return model

    @property
    def _n_responses(self) -> int:
        return len(self._study.responses.labels)

    @property
    def _constructor(self) -> str:
        return "sm_fdx.MultiGLM" if self.formula is None else "sm_fdx.glm"

    @property
    def _terms(self) -> list[Any]:
        return [*self._study.design.terms, *self._study.design.absorbed]

    def _pose(self, test: Any, options: Options) -> tuple[HypothesisFamily, Options]:
        study, test = self._study.split(), [test] if shorthand(test) else test
        if "cov_type" in options.left_open:
            options = replace(options, cov_type=default_cov_type(study, options.score))
        return HypothesisFamily.of_study(study, test, self.formula), options

    def __repr__(self) -> str:
        responses = counted(self._n_responses, "response")
        return f"<MultiGLM: {responses}, {counted(self.nobs, 'row')}, {name_some(self.exog_names)}>"
