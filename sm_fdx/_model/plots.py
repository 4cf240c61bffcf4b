"""The results' plotting methods. matplotlib is imported only when one is called."""

from __future__ import annotations

from abc import abstractmethod
from types import ModuleType
from typing import TYPE_CHECKING, Any

import pandas as pd

from sm_fdx._base.checks import check_choice
from sm_fdx._base.optional import require
from sm_fdx._base.record import Record
from sm_fdx._base.typing import Floats
from sm_fdx._model.discoveries import BOUNDS, Discoveries

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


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
        """Plot the bound on false discoveries against the size of the top set.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
        bound : {"fdx", "envelope", "both"}
            As in `max_false`. With ``"both"`` each curve holds by itself, so the lower of the
            two can fail with a chance of up to twice alpha.

        Returns
        -------
        matplotlib.figure.Figure
        """
        both = check_choice("bound", bound, (*BOUNDS, "both")) == "both"
        tables = {x: self.resolutions(bound=x) for x in (BOUNDS if both else [bound])}
        return _figures().resolutions(self._findings(), self._record, tables, ax)

    def plot_null(self, ax: Axes | None = None) -> Figure:
        """Plot the sorted statistics over the band of resampled ones, and the threshold.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional

        Returns
        -------
        matplotlib.figure.Figure
        """
        return _figures().null(self._findings(), self._record, self._null_band(), ax)

    def plot_volcano(
        self, ax: Axes | None = None, *, annotate: int = 10, names: Any = None
    ) -> Figure:
        """Plot each statistic against its coefficient, or a count model's log2 fold change.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
        annotate : int
            How many of the strongest hypotheses to name, as far as there is room.
        names : dict or Series, optional
            Names to show for responses; by default the symbols, labels or taxa of the data.

        Returns
        -------
        matplotlib.figure.Figure
        """
        return _figures().volcano(self._findings(), self._record, ax, annotate, names)

    def plot_ma(self, ax: Axes | None = None, *, annotate: int = 10, names: Any = None) -> Figure:
        """Plot each tested gene's log2 fold change against its mean count, for a count model.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
        annotate, names
            As in `plot_volcano`.

        Returns
        -------
        matplotlib.figure.Figure
        """
        return _figures().ma(self._findings(), self._record, ax, annotate, names)

    def plot_forest(
        self,
        ax: Axes | None = None,
        *,
        top: int | None = 40,
        simultaneous: bool = False,
        standardize: bool | None = None,
        names: Any = None,
        exponentiate: bool = False,
    ) -> Figure:
        """Plot the tested coefficients with 95% intervals and adjusted p-values.

        A response's arms and subgroups are drawn together, told apart by colour and shape.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
        top : int or None
            If there are more hypotheses than this, show the strongest.
        simultaneous : bool
            Show intervals that cover all coefficients at once.
        standardize : bool, optional
            Draw each coefficient in units of its standard error. By default this is done when
            the standard errors differ more than fifty-fold.
        names : dict or Series, optional
            Names to show for responses; by default the symbols, labels or taxa of the data.

        Returns
        -------
        matplotlib.figure.Figure
        """
        require("matplotlib", "plot")
        from sm_fdx._report.plots.forest import ForestOptions, forest

        found, limits = self._findings(), self.conf_int(simultaneous=simultaneous)
        options = ForestOptions(top, simultaneous, standardize, names, exponentiate)
        return forest(found, self._record, limits, ax, options)
