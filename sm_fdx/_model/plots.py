"""The results' plotting methods. matplotlib is imported only when one is called."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Mapping
from types import ModuleType
from typing import TYPE_CHECKING, Any, TypeAlias

import pandas as pd

from sm_fdx._base.checks import check_choice
from sm_fdx._base.optional import require
from sm_fdx._base.record import Record
from sm_fdx._base.typing import Floats
from sm_fdx._model.discoveries import BOUNDS, Discoveries

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Names: TypeAlias = Mapping[Any, str] | pd.Series


def _figures() -> ModuleType:
    require("matplotlib", "plot")
    from sm_fdx._report.plots import figures

    return figures


class PlotMethods(Discoveries):
    """Figures. Each draws on `ax`, or on a new figure, and returns the figure."""

    _record: Record

    @abstractmethod
    def conf_int(self, alpha: float = 0.05, simultaneous: bool = False) -> pd.DataFrame:
        """Return confidence intervals for the tested coefficients."""

    @abstractmethod
    def _null_band(self) -> Floats:
        """Return ranks, and quantiles of the resamples' values at those ranks."""

    def plot_resolutions(self, ax: Axes | None = None, *, bound: str = "fdx") -> Figure:
        """Plot the bound on false discoveries among the top k, against k.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            By default a new figure is made.
        bound : {"fdx", "envelope", "both"}
            As in `max_false`. With ``"both"`` each curve holds by itself, so the lower of the
            two can fail with a chance of up to twice alpha.

        Returns
        -------
        matplotlib.figure.Figure

        References
        ----------
        Hemerik, J. Resampling-based multi-resolution false discovery exceedance control.
        arXiv:2509.02376.

        Examples
        --------
        >>> import sm_fdx, statsmodels.api as sm
        >>> voters = sm.datasets.anes96.load_pandas().data
        >>> model = sm_fdx.glm("TVnews + selfLR + ClinLR ~ vote + age", voters)
        >>> res = model.fit("vote", n_resamples=199, rng=0)
        >>> res.plot_resolutions().axes[0].get_ylabel()
        'Most that are false (95% confidence)'
        """
        both = check_choice("bound", bound, (*BOUNDS, "both")) == "both"
        tables = {x: self.resolutions(bound=x) for x in (BOUNDS if both else [bound])}
        return _figures().resolutions(self._findings(), self._record, tables, ax)

    def plot_null(self, ax: Axes | None = None) -> Figure:
        """Plot the sorted statistics over the band of resampled ones, and the threshold.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            By default a new figure is made.

        Returns
        -------
        matplotlib.figure.Figure

        Notes
        -----
        The band is the middle 95% of up to 400 resamples, each sorted.

        Examples
        --------
        >>> import sm_fdx, statsmodels.api as sm
        >>> voters = sm.datasets.anes96.load_pandas().data
        >>> model = sm_fdx.glm("TVnews + selfLR + ClinLR ~ vote + age", voters)
        >>> res = model.fit("vote", n_resamples=199, rng=0)
        >>> res.plot_null().axes[0].get_ylabel()
        '|score z|'
        """
        return _figures().null(self._findings(), self._record, self._null_band(), ax)

    def plot_volcano(
        self, ax: Axes | None = None, *, annotate: int = 10, names: Names | None = None
    ) -> Figure:
        """Plot each statistic against its coefficient, or a count model's log2 fold change.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            By default a new figure is made.
        annotate : int
            How many of the strongest hypotheses to name, as far as there is room.
        names : dict or Series, optional
            Names to show for responses; by default the symbols, labels or taxa of the data.

        Returns
        -------
        matplotlib.figure.Figure

        Notes
        -----
        A joint test has no single coefficient, so it is counted but not drawn.

        Examples
        --------
        >>> import sm_fdx, statsmodels.api as sm
        >>> voters = sm.datasets.anes96.load_pandas().data
        >>> model = sm_fdx.glm("TVnews + selfLR + ClinLR ~ vote + age", voters)
        >>> res = model.fit("vote", n_resamples=199, rng=0)
        >>> res.plot_volcano(annotate=0).axes[0].get_xlabel()
        'Coefficient of vote'
        """
        return _figures().volcano(self._findings(), self._record, ax, annotate, names)

    def plot_ma(
        self, ax: Axes | None = None, *, annotate: int = 10, names: Names | None = None
    ) -> Figure:
        """Plot each tested gene's log2 fold change against its mean count, for a count model.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            By default a new figure is made.
        annotate, names
            As in `plot_volcano`.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> import numpy as np, pandas as pd, sm_fdx
        >>> counts = np.random.default_rng(0).negative_binomial(30, 0.2, (8, 50))
        >>> samples = pd.DataFrame({"arm": ["a", "b"] * 4})
        >>> model = sm_fdx.counts.glm("~ arm", samples, responses=counts)
        >>> model.fit("arm", n_resamples=199, rng=0).plot_ma(annotate=0).axes[0].get_xlabel()
        'Mean count'
        """
        return _figures().ma(self._findings(), self._record, ax, annotate, names)

    def plot_forest(
        self,
        ax: Axes | None = None,
        *,
        top: int | None = 40,
        simultaneous: bool = False,
        standardize: bool | None = None,
        names: Names | None = None,
        exponentiate: bool = False,
    ) -> Figure:
        """Plot the tested coefficients with 95% intervals and adjusted p-values.

        A response's arms and subgroups are drawn together, told apart by colour and shape.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            By default a new figure is made.
        top : int or None
            If there are more hypotheses than this, show the strongest.
        simultaneous : bool
            Show intervals that cover all coefficients at once.
        standardize : bool, optional
            Draw each coefficient in units of its standard error. By default this is done when
            the standard errors differ more than fifty-fold.
        names : dict or Series, optional
            Names to show for responses; by default the symbols, labels or taxa of the data.
        exponentiate : bool
            Draw odds, hazard and rate ratios on a log axis, with a line at 1. Estimates on other
            scales get a linear axis beneath them.

        Returns
        -------
        matplotlib.figure.Figure

        Notes
        -----
        An event study's periods stand in time order, with a cross at the reference period. The
        coefficients of a joint test are grey, and its p-value stands beside the first. In every
        figure, a name that matplotlib's font lacks is drawn in an installed font that has it, or
        else in Latin letters, with one warning.

        Examples
        --------
        >>> import sm_fdx, statsmodels.api as sm
        >>> voters = sm.datasets.anes96.load_pandas().data
        >>> voters["old"] = (voters["age"] > 60).astype(int)
        >>> model = sm_fdx.glm("vote ~ old", voters, family="binomial")
        >>> res = model.fit("old", n_resamples=199, rng=0)
        >>> res.plot_forest(exponentiate=True).axes[0].get_xscale()
        'log'
        """
        require("matplotlib", "plot")
        from sm_fdx._report.plots.forest import ForestOptions, forest

        findings, limits = self._findings(), self.conf_int(simultaneous=simultaneous)
        options = ForestOptions(top, simultaneous, standardize, names, exponentiate)
        return forest(findings, self._record, limits, ax, options)
