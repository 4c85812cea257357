"""Pictures of runs: fields and dots at a few times, as a space-time diagram, or animated."""

from collections.abc import Callable, Iterator
from typing import Any, Literal, NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize, to_rgba_array
from matplotlib.image import AxesImage
from matplotlib.lines import Line2D
from PIL import Image

from agglo.figures import charts
from agglo.figures.charts import (
    COLOUR_MAP,
    COLOURS,
    DOT_COLOURS,
    SHADE_MAPS,
    draw_share,
    legend_below,
    panel,
)
from agglo.figures.marks import OUTLINE_CAPTION, Marks, mark_space_time, outline
from agglo.figures.style import Figure
from agglo.text.formatting import dots_caption
from compare.observables.positions import Positions
from economy.arrays import Floats
from economy.storage.results import MEANINGS

_UNCLIPPED = 0.98  # at least this fraction of the cells in every frame lies within the scale
_LEAST_RANGE = 0.05  # of the scale for a wage or a rate, relative to its top


class Scene(NamedTuple):
    """What a picture shows. The fields, by time and place, and any dots have the same times.

    A field's attribute `marks` has its changes, and `marks` has those of the dots.
    """

    title: str
    lengths: list[float]
    fields: list[xr.DataArray]
    dots: Positions | None = None
    shares: dict[str, xr.Dataset] | None = None  # a band for each solver
    replicas: int = 1
    marks: Marks = Marks()

    @property
    def times(self) -> Floats:
        return self.dots.times if self.dots else self.fields[0].time.to_numpy()

    @property
    def rows(self) -> list[xr.DataArray | Positions]:
        return [*self.fields, *([self.dots] if self.dots else [])]


def snapshot_figure(scene: Scene) -> Figure:
    rows, columns = len(scene.rows), scene.times.size
    size = max(8, 2.5 * columns + 1.2), 2.6 * (rows + 1) + 0.8 * bool(scene.dots)
    figure = Figure(figsize=size, layout="constrained")
    figure.suptitle(scene.title)
    above, below = figure.subfigures(
        2, 1, squeeze=False, height_ratios=[rows + 0.3 * bool(scene.dots), 1]
    )[:, 0]
    grid = above.subplots(rows, columns, sharex=True, sharey="row", squeeze=False)
    scale = _scale(scene)
    for row, shown in zip(grid, scene.rows, strict=True):
        for frame, axes in enumerate(row):
            _panel(axes, shown, scene, scale)(frame)
            axes.label_outer()
    _add_legends(grid.tolist(), scene, scale)
    draw_share(below.subplots(), scene.shares or {}, scene.replicas)
    return figure


def frame_figure(scene: Scene, ax: Axes | None = None, is_timed: bool = True) -> Figure:
    """The scene's only frame, with a panel for each of its rows."""
    if len(scene.rows) == 1:
        figure, axes = panel(scene.title, ax, (6.4, 5.4))
        row = [axes]
    else:
        figure = Figure(figsize=(4 * len(scene.rows), 3.9), layout="constrained")
        figure.suptitle(scene.title)
        row = list(figure.subplots(1, len(scene.rows)))
    for show in _side_by_side(row, scene, ax):
        show(0)
    for axes, field in zip(row, () if is_timed else scene.fields, strict=False):
        axes.set_title(field.long_name, fontsize=10)
    _keep_title(ax, scene)
    return figure


def space_time_figure(scene: Scene, ax: Axes | None = None) -> Figure:
    """A ring's fields, with x across and time upwards, two to a row."""
    if len(scene.fields) == 1:
        figure, axes = panel(scene.title, ax)
        grid = [axes]
    elif not scene.shares:
        figure, grid = charts.panels(len(scene.fields), scene.title)
    else:
        rows = len(scene.fields) // 2
        figure = Figure(figsize=(10, 3.4 * rows + 3), layout="constrained")
        figure.suptitle(scene.title)
        above, below = figure.subfigures(2, 1, squeeze=False, height_ratios=[3 * rows, 2])[:, 0]
        grid = above.subplots(rows, 2, sharex=True, sharey=True, squeeze=False).ravel().tolist()
        draw_share(below.subplots(), scene.shares or {}, scene.replicas)
    scale, times = _scale(scene), scene.times
    spans = np.concatenate([times[:1], (times[1:] + times[:-1]) / 2, times[-1:]])
    for axes, field in zip(grid, scene.fields, strict=True):
        edges = np.linspace(0, scene.lengths[0], field.shape[1] + 1)
        axes.pcolormesh(edges, spans, field, cmap=COLOUR_MAP, norm=scale, rasterized=True)
        marks = field.attrs.get("marks", Marks())
        mark_space_time(axes, marks, scene.lengths[0], (times[0], times[-1]))
        axes.set(xlabel="x", ylabel="time t")
        axes.set_title(_name(field), fontsize=10)
        if len(grid) > 1:
            axes.label_outer()
    _colour_bar(grid, scene.fields, scale, COLOUR_MAP)
    _keep_title(ax, scene)
    return figure


def animation_frames(scene: Scene) -> Iterator[Image.Image]:
    count = len(scene.rows) + bool(scene.shares)
    figure = Figure(
        figsize=(max(3.9 * count, 5.5), 4.1 + 0.4 * bool(scene.dots)), dpi=90, layout="constrained"
    )
    figure.suptitle(scene.title)
    row = figure.subplots(1, count, squeeze=False)[0].tolist()
    panels = _side_by_side(row[: len(scene.rows)], scene)
    if scene.shares:
        draw_share(row[-1], scene.shares, scene.replicas)
        row[-1].legend(loc="lower left", bbox_to_anchor=(0, 1), frameon=False, fontsize=8)
        cursor = row[-1].axvline(0, color="grey", lw=1)
        panels.append(lambda frame: cursor.set_xdata([scene.times[frame]]))
    canvas = FigureCanvasAgg(figure)
    for frame in range(scene.times.size):
        for show in panels:
            show(frame)
        canvas.draw()
        figure.set_layout_engine("none")  # or the panels would jitter with the title's width
        yield Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")


def draw_map(
    axes: Axes, values: Floats, lengths: list[float], colours: str, scale: Normalize
) -> AxesImage:
    """Values by x and y, with x across."""
    axes.set(xlabel="x", ylabel="y")
    return axes.imshow(
        values.T,
        cmap=colours,
        norm=scale,
        origin="lower",
        extent=(0, lengths[0], 0, lengths[1]),
        interpolation="nearest",
        aspect=_aspect(lengths),
    )


def draw_state(
    axes: Axes, values: Floats, lengths: list[float], scale: Normalize, name: str = "l"
) -> None:
    """As a map, or on a ring as bars."""
    if values.ndim == 2:
        draw_map(axes, values, lengths, COLOUR_MAP, scale)
        return
    axes.stairs(values, np.linspace(0, lengths[0], values.size + 1), fill=True, color=COLOURS[name])
    axes.set(
        xlim=(0, lengths[0]),
        ylim=(0, 1.05 * (scale.vmax or 1)),
        xlabel="x",
        ylabel=f"density {name}",
    )


def colour_limit(values: Floats) -> float:
    """The top of a colour scale for cells. It clips the few cells in which agents pile up."""
    by_frame = values.reshape(len(values), -1)
    usual = max(np.quantile(by_frame, _UNCLIPPED, axis=1).max(), 3 * by_frame.mean(axis=1).max())
    return float(min(usual, by_frame.max()) or 1)


def _side_by_side(
    row: list[Axes], scene: Scene, ax: Axes | None = None
) -> list[Callable[[int], None]]:
    scale = _scale(scene)
    panels = [
        _panel(axes, shown, scene, scale) for axes, shown in zip(row, scene.rows, strict=True)
    ]
    _add_legends([[axes] for axes in row], scene, scale, ax)
    return panels


def _keep_title(ax: Axes | None, scene: Scene) -> None:
    """Put the scene's title on the caller's panel, since the title may contain a warning."""
    if ax is not None:
        title = scene.title.replace(f"\n{OUTLINE_CAPTION}", "")  # a small panel has no room for it
        ax.set_title(f"{title}\n{ax.get_title()}", fontsize=9)


def _scale(scene: Scene) -> Normalize:
    """One scale for all panels. Round-off must not look like a pattern, so densities start at 0."""
    if scene.fields and _symbol(scene.fields[0]) not in MEANINGS:
        known = np.concatenate([np.ravel(field) for field in scene.fields])
        known = known[np.isfinite(known)]
        low, high = (known.min(), known.max()) if known.size else (0, 1)
        margin = max(_LEAST_RANGE * (abs(high) or 1) - (high - low), 0) / 2
        return Normalize(low - margin, high + margin)
    top = colour_limit if scene.dots and len(scene.lengths) == 2 else np.max
    return Normalize(0, max((float(top(field.to_numpy())) for field in scene.fields), default=1))


def _add_legends(
    rows: list[list[Axes]], scene: Scene, scale: Normalize, ax: Axes | None = None
) -> None:
    """Colour bars for the fields, and a legend for the dots."""
    if len(scene.lengths) == 2 and scene.dots:
        for row, field in zip(rows, scene.fields, strict=False):
            _colour_bar(row, [field], scale, SHADE_MAPS[_symbol(field)])
    elif len(scene.lengths) == 2:
        _colour_bar([axes for row in rows for axes in row], scene.fields, scale, COLOUR_MAP)
    if scene.dots:
        marks = [Line2D([], [], ls="", marker="o", color=colour) for colour in DOT_COLOURS.values()]
        style: dict[str, Any] = {"title": f"particles: {dots_caption(scene.dots)}", "ncols": 2}
        style |= {"handles": marks, "labels": [*MEANINGS.values()], "title_fontsize": "small"}
        legend_below(rows[-1][0], ax, fontsize="small", **style)


def _colour_bar(
    panels: list[Axes], fields: list[xr.DataArray], scale: Normalize, colours: str
) -> None:
    is_clipped = max(float(field.max()) for field in fields) > (scale.vmax or 0)
    panels[0].figure.colorbar(
        ScalarMappable(scale, colours),
        ax=panels[0] if len(panels) == 1 else panels,  # tight_layout knows only the first form
        label=fields[0].attrs.get("units"),
        extend="max" if is_clipped else "neither",
        panchor=False,
    )


def _panel(
    axes: Axes, shown: xr.DataArray | Positions, scene: Scene, scale: Normalize
) -> Callable[[int], None]:
    """Set up a panel, and return the function that shows a frame in it."""
    if isinstance(shown, Positions):
        name, update = "particles", _dots_panel(axes, shown, scene.lengths)
    else:
        name, update = _name(shown), _field_panel(axes, shown, scene, scale)

    marks = scene.marks if isinstance(shown, Positions) else shown.attrs.get("marks", Marks())
    show_region = outline(axes, marks, scene.lengths)

    def show(frame: int) -> None:
        update(frame)
        show_region(scene.times[frame])
        axes.set_title(f"{name}, t = {scene.times[frame]:g}", fontsize=10)

    return show


def _field_panel(
    axes: Axes, field: xr.DataArray, scene: Scene, scale: Normalize
) -> Callable[[int], None]:
    values, symbol, length = field.to_numpy(), _symbol(field), scene.lengths[0]
    if len(scene.lengths) == 2:
        colours = SHADE_MAPS[symbol] if scene.dots else COLOUR_MAP
        image = draw_map(axes, values[0], scene.lengths, colours, scale)
        return lambda frame: image.set_data(values[frame].T)
    colour = (DOT_COLOURS if scene.dots else COLOURS).get(symbol, COLOURS["l"])
    edges = np.linspace(0, length, values.shape[1] + 1)
    steps = axes.stairs(values[0], edges, fill=True, color=colour)
    axes.set(xlim=(0, length), xlabel="x")
    axes.set_ylim(1.05 * min(scale.vmin or 0, 0), 1.05 * (scale.vmax or 1))
    axes.set_ylabel(field.attrs.get("units", ""))
    return lambda frame: steps.set_data(values[frame])


def _dots_panel(axes: Axes, dots: Positions, lengths: list[float]) -> Callable[[int], None]:
    size = float(np.clip(3500 / max(dots.frames[0].shape[1], 1), 0.4, 16))
    scatter = axes.scatter([], [], s=size, lw=0, rasterized=size < 2)
    colours = to_rgba_array([DOT_COLOURS["n"], DOT_COLOURS["l"]])
    axes.set(xlim=(0, lengths[0]), xlabel="x")
    if len(lengths) == 2:
        axes.set(ylim=(0, lengths[1]), ylabel="y", aspect=_aspect(lengths))
    else:
        axes.set(ylim=(0, 1), yticks=[], ylabel="arbitrary height")

    def update(frame: int) -> None:
        shown = dots.frames[frame]
        scatter.set_offsets(shown[:2].T)
        scatter.set_facecolor(colours[shown[2].astype(int)])

    return update


def _aspect(lengths: list[float]) -> Literal["equal", "auto"]:
    return "equal" if max(lengths) <= 4 * min(lengths) else "auto"


def _symbol(field: xr.DataArray) -> str:
    return str(field.name).removesuffix("_cell")


def _name(field: xr.DataArray) -> str:
    whose, symbol = field.attrs.get("whose", ""), _symbol(field)
    if symbol not in MEANINGS:
        return whose + field.long_name
    return whose + symbol if whose else f"{MEANINGS[symbol]} {symbol}"
