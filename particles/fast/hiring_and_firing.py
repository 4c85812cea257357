"""A turn of the labour market for the fast method: Gillespie's method while nobody moves.

Each function returns whether the rates stayed finite.
"""

import math

import numpy as np

from economy.arrays import Floats, Integers
from economy.kernels.compiling import helper, inlined, lean, on_demand
from economy.model.law import POTENTIAL, drift_at, next_site, quitting_factor
from particles.fast.memory_layout import Boxes, Crowd, margin
from particles.random_numbers import STRIDE, bits, exponential, uniform
from particles.rate_table import Rules, at, event_rates, whole

_MOST_EVENTS = 100_000  # for each particle in one turn; past this, rates have run away


@lean
def box_by_box(
    crowd: Crowd, boxes: Boxes, rules: Rules, table: Floats, tile: int, duration: float
) -> bool:
    """Each box runs the whole turn under the drift from its start. This is quick.

    The boxes that have an event due are listed, and served one event a round. The events of one
    round do not wait on each other, and hold no branch that the processor could guess wrong.
    """
    slots, first, clock = crowd.slots, crowd.first, crowd.clock
    employed, mobile, urge = boxes.employed, boxes.mobile, boxes.urge
    potential, landscape = boxes.potential[margin(rules) :], rules.landscape
    low, high, counter = boxes.tiles[tile], boxes.tiles[tile + 1], crowd.counters[tile]
    busy, swaps, due = crowd.busy[low:high], crowd.swaps[low:high], 0
    for box in range(at(low), at(high)):
        hirings, firings = event_rates(table, employed[box], mobile[box], urge[box])
        clock[box] = left = clock[box] - (hirings + firings) * duration
        busy[at(due)] = box
        due += not left >= 0

    for _ in range(_MOST_EVENTS * len(table)):
        listed, due = due, 0
        for entry in range(listed):
            box = at(busy[entry])
            count, others = whole(employed[box]), whole(mobile[box])
            hirings, firings = event_rates(table, count, others, urge[box])
            if not hirings + firings < math.inf:
                return False
            time_left = -clock[box] / (hirings + firings)
            counter += STRIDE
            hired, border, chosen = _event(count, others, hirings, firings, bits(counter))
            swaps[entry, 0], swaps[entry, 1] = border, chosen
            employed[box], mobile[box] = count + hired, others - hired
            potential[box] = table[at(count + hired), POTENTIAL] + landscape[box]
            hirings, firings = event_rates(table, count + hired, others - hired, urge[box])
            clock[box] = -(hirings + firings) * time_left
        for entry in range(listed):
            counter += STRIDE
            clock[at(busy[entry])] += exponential(bits(counter))
        for entry in range(listed):
            box = at(busy[entry])
            _swap(slots, first[box] + swaps[entry, 0], first[box] + swaps[entry, 1])
            busy[at(due)] = box
            due += not clock[box] >= 0
        if due == 0:
            break
    crowd.counters[tile] = counter
    return due == 0


@on_demand
def all_together(crowd: Crowd, boxes: Boxes, rules: Rules, table: Floats, duration: float) -> bool:
    """All boxes share one clock, and feel their neighbours' events at once. This is exact."""
    rows, columns, size = rules.rows, rules.columns, boxes.employed.size
    employed, mobile, urge, counters = boxes.employed, boxes.mobile, boxes.urge, crowd.counters
    potential = boxes.potential[margin(rules) : margin(rules) + size].reshape(rows, columns)
    # A binary tree of sums: the rate of each box is a leaf, and the total is at 1.
    tree = np.zeros(2 * size)
    for box in range(size):
        _update(tree, boxes, rules, table, potential, box // columns, box % columns)

    for _ in range(_MOST_EVENTS * crowd.cargo.size):
        if not math.isfinite(tree[1]):
            return False
        counters[0] += STRIDE
        duration -= exponential(bits(counters[0])) / tree[1]
        if not duration > 0:
            return True
        counters[0] += STRIDE
        node, pick = 1, uniform(bits(counters[0])) * tree[1]
        while node < size:
            node *= 2
            if pick >= tree[node] and tree[node + 1] > 0:
                pick -= tree[node]
                node += 1
        box = node - size
        count, others = whole(employed[box]), whole(mobile[box])
        hirings, firings = event_rates(table, count, others, urge[box])
        counters[0] += STRIDE
        hired, border, chosen = _event(count, others, hirings, firings, bits(counters[0]))
        _swap(crowd.slots, crowd.first[box] + border, crowd.first[box] + chosen)
        employed[box], mobile[box] = count + hired, others - hired
        row, column = divmod(box, columns)
        potential[row, column] = table[count + hired, POTENTIAL] + rules.landscape[box]
        for site in (
            (row, column),
            (next_site(row, rows), column),
            ((row - 1) % rows, column),
            (row, next_site(column, columns)),
            (row, (column - 1) % columns),
        ):
            _update(tree, boxes, rules, table, potential, site[0], site[1])
    return False


@helper
def _update(
    tree: Floats,
    boxes: Boxes,
    rules: Rules,
    table: Floats,
    potential: Floats,
    row: int,
    column: int,
) -> None:
    box = row * rules.columns + column
    f_x, f_y = drift_at(potential, row, column, rules.box_size)
    boxes.urge[box] = urge = quitting_factor(f_x, f_y, rules.quitting, rules.signed)
    hirings, firings = event_rates(table, boxes.employed[box], boxes.mobile[box], urge)
    node = tree.size // 2 + box
    tree[node] = hirings + firings
    while node > 1:
        node //= 2
        tree[node] = tree[2 * node] + tree[2 * node + 1]


@inlined
def _event(
    employed: int, mobile: int, hirings: float, firings: float, word: np.uint64
) -> tuple[int, int, int]:
    """A hiring (1) or a firing (−1), and the two ranks in the box that must change places."""
    # One half of the word picks the kind of event, and the other the particle.
    kind, rank = whole(word >> np.uint64(32)), whole(word & np.uint64(2**32 - 1))
    hires = whole((kind + 0.5) * 2.0**-32 * (hirings + firings) < hirings)
    candidates = employed + hires * (mobile - employed)
    return 2 * hires - 1, employed - 1 + hires, hires * employed + ((rank * candidates) >> 32)


@inlined
def _swap(slots: Integers, first: int, second: int) -> None:
    slots[at(first)], slots[at(second)] = slots[at(second)], slots[at(first)]
