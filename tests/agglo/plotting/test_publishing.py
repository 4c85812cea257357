"""Labelled results, the marks of a change, and figures in a user's style and axes."""

import numpy as np
import pytest
from matplotlib import style
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure

import agglo
from agglo.commands.plot import _VIEWS
from agglo.plotting.runs import VIEWS
from economy.errors import quietly

KEYS = {"space.boxes": [5, 3], "run.t_end": 40, "change.law.at": 12, "particles.replicas": 2}


@pytest.fixture(scope="module")
def effect():
    with quietly():
        return agglo.effect(agglo.load("minimum-wage", KEYS | {"change.law.where": "1 < x < 3"}))


def outline(axes):
    lines = [c.get_segments() for c in axes.collections if isinstance(c, LineCollection)]
    return np.array(lines[0]).tolist() if lines else []


def test_labelled_results_have_their_own_curves_and_the_time_of_the_change(effect):
    runs = {"_$a$": effect.baseline["meanfield"], "policy": effect.policy["particles"]}
    (axes,) = agglo.plot(runs, view="total_output").axes
    first, second, mark = axes.lines
    output = effect.levels.output[1, 1, 0].values
    assert second.get_ydata() == pytest.approx(np.insert(output, 3, output[2]))  # held until 12
    assert (first.get_color() != second.get_color(), mark.get_xdata()[0]) == (True, 12)
    assert axes.get_legend().get_texts()[0].get_text() == r" _\$a\$"


def test_the_region_is_outlined_once_the_change_is_in_force(effect):
    runs = {"baseline": effect.baseline["particles"], "policy": effect.policy["particles"]}
    before, after = (agglo.plot(runs, view="wage", times=t).axes for t in (10, 15))
    assert outline(before[1]) == outline(after[0]) == []
    assert outline(after[1]) == [[[1, 0], [1, 3]], [[3, 0], [3, 3]]]
    wage = agglo.observe(runs["policy"]).wage.sel(replica=0, time=15)
    assert np.array(after[1].images[0].get_array()) == pytest.approx(wage.values.T)


@pytest.mark.parametrize("view", sorted({*VIEWS} - {"spacetime"}))
def test_every_view_of_a_run_with_a_change_is_drawn(effect, view):
    figure = agglo.plot(*effect.policy.values(), view=view)
    assert any(axes.has_data() for axes in figure.axes)
    assert view in (*_VIEWS, "d_eff", "d_rho")


def test_the_mean_field_shows_on_a_dark_background(effect):
    with style.context("dark_background"):
        own = Figure().subplots()
        figures = [agglo.plot(effect.policy["meanfield"], view="share"), agglo.plot(effect)]
    figures.append(agglo.plot(effect.policy["meanfield"], view="share", ax=own))
    for figure in figures:
        (line,) = (line for line in figure.axes[0].lines if line.get_label() == "mean field")
        assert to_rgb(line.get_color()) == (1, 1, 1)


@pytest.mark.parametrize("layout", ["tight", "constrained", None])
@pytest.mark.parametrize("view", ["l", "wage", "dots", "share", "rank_size", "effect"])
def test_nothing_covers_the_data_at_the_width_of_a_column(effect, view, layout):
    figure = Figure(figsize=(3.4, 3.2), layout=layout if layout == "constrained" else None)
    FigureCanvasAgg(figure)
    axes = figure.subplots()
    thing, view = (effect, "output") if view == "effect" else (effect.policy["particles"], view)
    agglo.plot(thing, view=view, ax=axes)
    if layout == "tight":
        figure.tight_layout()
    figure.canvas.draw()
    (other,) = filter(None, [axes.get_legend(), *figure.axes[1:]])
    box = other.get_window_extent()
    assert not box.overlaps(axes.get_window_extent())
    assert figure.bbox.padded(1).contains(*box.min)
    assert figure.bbox.padded(1).contains(*box.max)
