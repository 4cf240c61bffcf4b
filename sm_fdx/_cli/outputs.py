"""The files that a run writes: checked before it starts, and replaced together at its end."""

from __future__ import annotations

import os
from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from sm_fdx._base.atomic import check_writable, replacing
from sm_fdx._base.checks import name_some
from sm_fdx._base.optional import require
from sm_fdx._cli.flags.values import PLOTS
from sm_fdx._report.export import PAPER_EXTENSIONS, check_table_path, write_table

_IMAGES = (".png", ".pdf", ".svg", ".eps", ".jpg", ".jpeg", ".tif", ".tiff")
# Where a format names the program that made the file.
_MAKERS = {".png": "Software", ".pdf": "Creator", ".svg": "Creator", ".eps": "Creator"}


class Outputs:
    """Tables, plots and stored results, none of which may be an input or another output."""

    def __init__(
        self,
        inputs: Iterable[str | None],
        tables: Sequence[str] | None,
        plots: Sequence[str] | None = None,
        save: str | None = None,
        *,
        papers: Sequence[str] = (),
        sets: Sequence[str] = (),
    ) -> None:
        self._files = [("table", path) for path in tables or ()]
        self._files += [("sets", path) for path in sets]
        for _, path in self._files:
            check_table_path(path)
        for path in papers:
            check_table_path(path, PAPER_EXTENSIONS)
        self._files += [("paper", path) for path in papers]
        self._files += map(_plot, plots or ())
        if save is not None:
            self._files.append(("save", save))

        sources = [Path(path).expanduser() for path in inputs if path and is_file(path)]
        targets = set()
        for _, path in self._files:
            target = check_writable(path)
            if target.exists() and any(map(target.samefile, sources)):
                raise ValueError(f"cannot write {path}: it is an input")
            if target in targets:
                raise ValueError(f"cannot write {path}: it is given as an output twice")
            targets.add(target)

    def write(
        self, results: Any, paper: Any = None, sets: Any = None, plots: dict[str, Any] | None = None
    ) -> None:
        """Write every file, or none. `plots` has the options of each kind of plot."""
        with ExitStack() as stack:
            for kind, path in self._files:
                temporary = stack.enter_context(replacing(path))
                if kind == "table":
                    results.export(temporary)
                elif kind == "paper":
                    paper.export(temporary)
                elif kind == "sets":
                    notes = [*sets.notes, *results._footnotes()]
                    remarks = {"sm_fdx_version": results.version}
                    write_table(sets.table, temporary, notes=notes, remarks=remarks)
                elif kind == "save":
                    results.save(temporary)
                else:
                    _draw(results, kind, temporary, (plots or {}).get(kind, {}))


def is_file(path: str) -> bool:
    """Tell whether `path` is there to be read; a long list of names is not."""
    path = os.path.expanduser(path)
    return os.path.exists(path) and not os.path.isdir(path)


def _plot(spec: str) -> tuple[str, str]:
    kind, _, path = spec.partition("=")
    if not path and Path(spec).stem in PLOTS:
        kind, path = Path(spec).stem, spec
    if kind not in PLOTS or not path:
        raise ValueError(f"--plot takes KIND=FILE, with one of {name_some(PLOTS)}; got {spec!r}")
    if Path(path).suffix.lower() not in _IMAGES:
        raise ValueError(f"cannot write {path}: a plot's name ends in {', '.join(_IMAGES)}")
    require("matplotlib", "plot")
    return kind, path


def _draw(results: Any, kind: str, path: Path, options: dict[str, Any]) -> None:
    # A backend that needs no display, whatever the user's settings say.
    require("matplotlib", "plot").use("agg")
    figure = getattr(results, f"plot_{kind}")(**options)
    maker = _MAKERS.get(path.suffix.lower())
    about = {"metadata": {maker: f"sm_fdx {results.version}"}} if maker else {}
    try:
        figure.savefig(path, dpi=300, bbox_inches="tight", **about)
    finally:
        require("matplotlib.pyplot", "plot").close(figure)
