"""A turn of the labour market for the fast method: Gillespie's method while nobody moves.

Particles lie box by box, the employed first, so an event is one swap. Each function returns
whether the rates stayed finite.
"""

import math

import numpy as np

from economy.arrays import Floats
from economy.compiled import helper, inlined
from economy.law import next_site
from particles.market import Market, Rules, event_rates, refresh, set_employed

_MOST_EVENTS = 100_000  # for each particle in one turn; past this, rates have run away


@helper
def box_by_box(
    offset: Floats,
    market: Market,
    rules: Rules,
    random: np.random.Generator,
    duration: float,
    backwards: bool,
) -> bool:
    """Each box runs the whole turn while its neighbours wait. This is quick."""
    rows, columns = market.potential.shape
    table = rules.table
    passed = 0
    for turn in range(rows * columns):
        box = rows * columns - 1 - turn if backwards else turn
        employed = market.employed[box]
        present = employed + market.mobile[box]
        if present == 0:
            continue
        first = len(offset) - passed - present if backwards else passed
        passed += present
        # The central difference leaves out the box itself, so this holds for its whole turn.
        row, column = divmod(box, columns)
        refresh(market, rules, row, column)
        urge = market.urge[box]

        left, events = duration, 0
        while True:
            hirings, firings = event_rates(table, employed, present - employed, urge)
            total = hirings + firings
            events += 1
            if not math.isfinite(total) or events > _MOST_EVENTS * present:
                set_employed(market, rules, row, column, employed)
                return False
            left -= random.standard_exponential() / total
            if not left > 0:
                break
            employed = _event(offset, first, employed, present, hirings, firings, random.random())
        market.mobile[box] = present - employed
        set_employed(market, rules, row, column, employed)
    return True


@helper
def all_together(
    offset: Floats, market: Market, rules: Rules, random: np.random.Generator, duration: float
) -> bool:
    """All boxes share one clock, and feel their neighbours' events at once. This is exact."""
    rows, columns = market.potential.shape
    boxes, table = rows * columns, rules.table
    first = np.zeros(boxes + 1, np.int64)
    # A binary tree of sums: the rate of each box is a leaf, and the total is at 1.
    tree = np.zeros(2 * boxes)
    for box in range(boxes):
        first[box + 1] = first[box] + market.employed[box] + market.mobile[box]
        _update(tree, market, rules, box // columns, box % columns)

    for _ in range(_MOST_EVENTS * len(offset)):
        if not math.isfinite(tree[1]):
            return False
        duration -= random.standard_exponential() / tree[1]
        if not duration > 0:
            return True
        node, pick = 1, random.random() * tree[1]
        while node < boxes:
            node *= 2
            if pick >= tree[node] and tree[node + 1] > 0:
                pick -= tree[node]
                node += 1
        box = node - boxes
        employed, present = market.employed[box], first[box + 1] - first[box]
        hirings, firings = event_rates(table, employed, present - employed, market.urge[box])
        employed = _event(offset, first[box], employed, present, hirings, firings, random.random())
        row, column = divmod(box, columns)
        market.mobile[box] = present - employed
        set_employed(market, rules, row, column, employed)
        for site in (
            (row, column),
            (next_site(row, rows), column),
            ((row - 1) % rows, column),
            (row, next_site(column, columns)),
            (row, (column - 1) % columns),
        ):
            _update(tree, market, rules, site[0], site[1])
    return False


@helper
def _update(tree: Floats, market: Market, rules: Rules, row: int, column: int) -> None:
    box = row * market.potential.shape[1] + column
    refresh(market, rules, row, column)
    hirings, firings = event_rates(
        rules.table, market.employed[box], market.mobile[box], market.urge[box]
    )
    node = tree.size // 2 + box
    tree[node] = hirings + firings
    while node > 1:
        node //= 2
        tree[node] = tree[2 * node] + tree[2 * node + 1]


@inlined
def _event(
    offset: Floats,
    first: int,
    employed: int,
    present: int,
    hirings: float,
    firings: float,
    uniform: float,
) -> int:
    """Hire or fire in the box that begins at `first`. Returns its new count of the employed."""
    # One uniform number picks both the kind of event and the particle.
    pick, mobile = uniform * (hirings + firings), present - employed
    if pick < hirings or firings == 0:
        border, after = first + employed, employed + 1
        chosen = border + min(int(pick / hirings * mobile), mobile - 1)
    else:
        border, after = first + employed - 1, employed - 1
        chosen = first + min(int((pick - hirings) / firings * employed), employed - 1)
    for axis in range(2):
        offset[border, axis], offset[chosen, axis] = offset[chosen, axis], offset[border, axis]
    return after
