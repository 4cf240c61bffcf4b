"""The model: many responses, one design."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, ClassVar, TypeAlias

from pandas import DataFrame
from patsy import EvalEnvironment
from statsmodels.genmod.families import Family

from sm_fdx._base.checks import counted, name_some
from sm_fdx._base.typing import Labels, Matrix, Table, Vector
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

FamilyArgument: TypeAlias = str | Family | Mapping[Any, str | Family] | None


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

    Examples
    --------
    >>> import sm_fdx, statsmodels.api as sm
    >>> votes = sm.datasets.anes96.load_pandas().data
    >>> exog = sm.add_constant(votes[["income", "age"]])
    >>> sm_fdx.MultiGLM(votes[["PID", "TVnews"]], exog).fit("income", rng=0).reject.to_dict()
    {'PID': True, 'TVnews': False}
    """

    #: A subclass may offer one of these under a name of its own.
    _inputs: ClassVar[Mapping[str, NumericInput]] = INPUTS

    @explained("sm_fdx.MultiGLM")
    def __init__(
        self,
        endog: Matrix,
        exog: Matrix,
        *,
        family: FamilyArgument = None,
        offset: Matrix | None = None,
        exposure: Matrix | None = None,
        var_weights: Matrix | None = None,
        freq_weights: Vector | None = None,
        trials: Matrix | None = None,
        groups: Labels | None = None,
        strata: Labels | None = None,
        by: Labels | None = None,
        missing: str = "drop",
        subset: Vector | None = None,
        features: DataFrame | Mapping[Any, str] | None = None,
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
        data: Table,
        *,
        responses: str | Matrix | None = None,
        family: FamilyArgument = None,
        offset: str | Matrix | None = None,
        exposure: str | Matrix | None = None,
        var_weights: str | Matrix | None = None,
        freq_weights: str | Vector | None = None,
        trials: str | Matrix | None = None,
        groups: Labels | None = None,
        strata: Labels | None = None,
        by: Labels | None = None,
        missing: str = "drop",
        subset: str | Vector | None = None,
        features: DataFrame | Mapping[Any, str] | None = None,
        layer: str | None = None,
        eval_env: int | Mapping[str, Any] | EvalEnvironment | None = None,
    ) -> MultiGLM:
        """Build a generalized linear model for each of many responses, from a patsy formula.

        Call `MultiGLM.fit` on it to test a term in all of them.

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
        family : str, statsmodels family or dict, optional
            ``"gaussian"`` (the default), ``"binomial"`` or ``"logit"``, ``"probit"``,
            ``"poisson"``, ``"gamma"``, ``"inverse_gaussian"``, ``"tweedie"``, or ``"negbin"``,
            which estimates a dispersion for each response. Or any statsmodels family with its link,
            or a dict from each response to one of these.
        offset, exposure : str or array_like, optional
            Added to the linear predictor; of `exposure`, its log. Each is a column's name, an
            expression such as ``"lib_size * norm_factor"``, a vector, or a matrix with a column for
            each response. ``"{y}_days"`` names each response's own column.
        var_weights : str or array_like, optional
            Precision or sampling weights, given like `offset`.
        freq_weights : str or array_like, optional
            How many identical observations each row stands for.
        trials : str or array_like, optional
            The number of trials of binomial responses, which then count successes.
        groups : str, list or array_like, optional
            The clusters of rows that are not independent, such as ``"village"`` or ``"subject"``.
            They are resampled whole, and the standard errors are clustered. Two columns give
            two-way clusters.
        strata : str, list or array_like, optional
            The blocks to permute within, under ``resampling="permutation"``.
        by : str, list or array_like, optional
            Subgroups, in each of which every response is tested. ``["all", "sex"]`` gives the whole
            sample and each sex, as one family of tests.
        missing : {"drop", "listwise", "raise"}
            Whether each response keeps its own complete rows, all keep the same rows, or a missing
            value is an error.
        subset : str or array_like, optional
            The rows to use: a condition such as ``"age > 30"``, a boolean mask, or row labels.
        features : DataFrame or dict, optional
            Annotation for tables and plots, indexed by response: a ``label``, a gene's ``symbol``
            and so on. A dict gives labels.
        layer : str, optional
            The layer of an AnnData to use in place of ``X``.
        eval_env : int, dict or patsy.EvalEnvironment, optional
            Where to find names that are not columns; by default among the caller's variables.

        Returns
        -------
        MultiGLM

        Raises
        ------
        ValueError
            If the formula names something that does not exist, or the inputs' rows do not match.

        See Also
        --------
        from_results : Start from models that you have fitted with statsmodels.
        counts.glm : Normalize and filter raw sequencing counts as well.

        Notes
        -----
        pandas inputs are aligned with `data` by their row labels, and all others by position. A
        formula runs as Python, so take none from a source that you do not trust.

        Examples
        --------
        A logistic and a linear model in one family:

        >>> import sm_fdx, statsmodels.api as sm
        >>> votes = sm.datasets.anes96.load_pandas().data
        >>> family = {"vote": "binomial", "TVnews": "gaussian"}
        >>> model = sm_fdx.glm("vote + TVnews ~ income + age", votes, family=family)
        >>> res = model.fit("income", rng=0)
        >>> print(res.summary_frame()[["coef", "reject"]].round(3).to_string(index_names=False))
                 coef  reject
        vote    0.072    True
        TVnews -0.014   False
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

    def _hypotheses(self, test: Any, options: Options) -> tuple[HypothesisFamily, Options]:
        study, test = self._study.split(), [test] if shorthand(test) else test
        if "cov_type" in options.left_open:
            options = replace(options, cov_type=default_cov_type(study, options.score))
        return HypothesisFamily.of_study(study, test, self.formula), options

    def __repr__(self) -> str:
        responses = counted(self._n_responses, "response")
        return f"<MultiGLM: {responses}, {counted(self.nobs, 'row')}, {name_some(self.exog_names)}>"
