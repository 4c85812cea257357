"""Keeping a legend off the data in a caller's axes, which may be as narrow as a column."""

import textwrap

from matplotlib.axes import Axes
from matplotlib.font_manager import FontProperties
from matplotlib.transforms import ScaledTranslation

_CHARACTER, _HANDLE = 0.56, 4  # widths, in units of the font size
_WIDER = 1.15  # text may reach this far beyond the axes, over their labels


def fit_to_axes(axes: Axes) -> None:
    """Wrap the title to about the width of the axes, and move any legend below their labels."""
    figure = axes.figure.figure
    points = 72 / figure.dpi
    width = _WIDER * axes.get_position(original=True).width * figure.bbox.width * points
    axes.title.set_text(
        _wrapped(axes.get_title(), max(width / float(axes.title.get_fontsize()), 19))
    )
    if (old := axes.get_legend()) is None:
        return
    handles, labels = axes.get_legend_handles_labels()
    if labels != (shown := [text.get_text() for text in old.get_texts()]):
        handles, labels = [handle for handle in old.legend_handles if handle], shown
    size = FontProperties(size="small").get_size_in_points()
    labels = [_wrapped(label, width / size - _HANDLE) for label in labels]
    longest = max((len(line) for label in labels for line in label.split("\n")), default=1)
    labelled = axes.xaxis.get_tightbbox()
    drop = max(axes.get_window_extent().y0 - labelled.y0, 0) * points if labelled else 0
    legend = axes.legend(
        handles,
        labels,
        title=_wrapped(old.get_title().get_text(), width / size),
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        bbox_transform=axes.transAxes + ScaledTranslation(0, -drop / 72, figure.dpi_scale_trans),
        ncols=max(1, int(width / size / (_CHARACTER * longest + _HANDLE))),
        fontsize=size,
        title_fontsize=size,
        frameon=False,
        borderaxespad=0.1,
        columnspacing=1.0,
    )
    cut_off = -legend.get_window_extent().y0 / figure.bbox.height
    if cut_off > 0 and figure.get_layout_engine() is None:  # a later tight_layout redoes this
        margins = figure.subplotpars
        figure.subplots_adjust(bottom=min(margins.bottom + cut_off + 0.01, 0.8 * margins.top))


def _wrapped(text: str, width: float) -> str:
    """`width` is in units of the font size. A line with mathematics is left whole."""
    most = max(int(width / _CHARACTER), 12)
    return "\n".join(
        line
        if "$" in line.replace(r"\$", "")
        else textwrap.fill(line, most, break_long_words=False)
        for line in text.split("\n")
    )
