"""Sweeps and runs in a notebook: a short table and a plot."""

import base64
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

from pnlab.core.formatting import quantity_text
from pnlab.core.kinds import QUANTITIES
from pnlab.core.result import Result
from pnlab.core.sweep import Sweep
from pnlab.report import html_page
from pnlab.report.detail_tables import TextTable
from pnlab.report.figure_files import as_svg
from pnlab.report.plots.readings import draw_sweep


def sweep_table(sweep: Sweep) -> TextTable:
    """The range of each quantity."""
    rows, count = [], 0
    for name, (_, unit) in QUANTITIES.items():
        if (values := getattr(sweep, name)) is not None:
            count, finite = len(values), values[np.isfinite(values)]
            unit += "/cm^2" * (sweep.per_area and unit in "AF")
            ends = (finite.min(), finite.max()) if finite.size else (np.nan, np.nan)
            rows.append([name, *(quantity_text(end, unit) for end in ends)])
    flagged = 0 if sweep.flagged is None else int(sweep.flagged.sum())
    title = ", ".join(filter(None, (Path(sweep.path).name, sweep.name))) or "Sweep"
    title += f": {count} readings" + (f", {flagged} flagged" if flagged else "")
    return TextTable(title, ["", "least", "most"], rows)


def sweep_html(sweep: Sweep) -> str:
    """`Sweep._repr_html_`"""
    table, picture = sweep_table(sweep), _picture(partial(draw_sweep, sweep))
    simulated = bool(sweep.run and sweep.run.get("simulated"))
    return _render(
        "sweep", table=table, picture=picture, simulated=simulated, warnings=sweep.warnings
    )


def result_html(result: Result) -> str:
    """`Result._repr_html_`"""
    return _render("result", result=result)


def run_html(facts: Mapping[str, str], results: list[Result]) -> str:
    """`Run._repr_html_`"""
    main = html_page.main_plot(results) if results else None
    return _render("run", facts=facts, results=results, picture=main and _picture(main[1]))


def _picture(draw: Callable[[Axes], None]) -> str:
    """As an image, since a notebook that is not trusted strips an inline <svg>."""
    return "data:image/svg+xml;base64," + base64.b64encode(as_svg(draw).encode()).decode()


def _render(macro: str, **values: object) -> str:
    return str(getattr(html_page.templates().get_template("notebook.html").module, macro)(**values))
