"""The note for a result at an l so low that the wage is not the marginal product."""

import numpy as np
from numpy.typing import ArrayLike

from economy.arrays import ROUND_OFF
from economy.model.schweitzer import production, wage
from economy.notes import Note
from economy.scenario import Scenario


def replaced_wage_notes(
    scenario: Scenario, l: ArrayLike, subject: str = "Employment"
) -> list[Note]:
    """A list with one note if any `l` is below `reading.empty_below`, and otherwise empty.

    `l` may have any shape, and NaN is ignored. `subject` is the note's opening words.
    """
    reading, l = scenario.reading, np.ravel(np.asarray(l, dtype=float))
    threshold = reading.empty_below
    below = l[l < threshold * (1 - ROUND_OFF)]
    if not below.size or not _is_replaced(scenario):
        return []
    lowest, highest = (_shown(end, threshold) for end in (below.min(), below.max()))
    which = f"l = {lowest} lies" if lowest == highest else f"l from {lowest} to {highest} lies"
    replacement = {
        "zero": f"a straight line that rises from 0 to w({threshold:g})",
        "plateau": f"the constant w({threshold:g})",
    }[reading.empty_box]
    advice = "To see how strongly, change reading.empty_box."
    if below.min() > 1e-4 * threshold:
        advice += (
            f" To use the production function at this l, set reading.empty_below to less than "
            f"{lowest}. The wage in a box with no jobs is still replaced."
        )
    text = (
        f"{subject} {which} below reading.empty_below = {threshold:g}. There the wage is not the "
        f'slope of the production function: reading.empty_box = "{reading.empty_box}" replaces it '
        f"by {replacement}. Results at such l, including their stability, depend on this "
        f"replacement. {advice}"
    )
    return [Note(text, "model.replaced-wage", l=np.sort(below)[[0, -1]], threshold=threshold)]


def notes_on_run(scenario: Scenario, last_l: ArrayLike) -> list[Note]:
    """The note for a run, if its final mean l is below `reading.empty_below`.

    A few empty boxes are usual in a run, so they alone do not cause a note.
    """
    mean = np.mean(np.asarray(last_l))
    return replaced_wage_notes(scenario, mean, "At the end of the run, the mean employment")


def _is_replaced(scenario: Scenario) -> bool:
    """Whether the replacement matters: the wage is used, and Y' differs from the replacement."""
    if not scenario.economy.uses_wage:
        return False
    scenario = scenario.without_changes()
    l = scenario.reading.empty_below * np.array([0.1, 0.4, 0.7])
    marginal_product = production(scenario).derivative()(l)
    return not np.allclose(wage(scenario)(l), marginal_product, rtol=ROUND_OFF, atol=0)


def _shown(l: float, threshold: float) -> str:
    """l as text, with enough digits to show that it is below the threshold."""
    texts = (f"{max(l, 0):.{digits}g}" for digits in range(3, 18))
    return next(text for text in texts if float(text) < threshold)
