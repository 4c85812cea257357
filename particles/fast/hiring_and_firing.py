"""The reaction substep of the fast method: Gillespie's algorithm, while no particle moves.

The substep lasts `duration` and ends at `t_end`. Both variants return whether the rates stayed
finite.
"""

import math

import numpy as np

from economy.arrays import Floats, Integers
from economy.kernels.compiling import helper, inlined
from economy.kernels.memory import on_stack, prefetch
from economy.model.law import drift_at, next_site, quitting_factor
from particles.fast.memory_layout import Boxes, ParticleArrays, margin, offsets_of, recount
from particles.random_numbers import LANES, STRIDE, bits, exponential, uniform
from particles.rate_table import Rules, as_index, as_int, event_rates, prefetch_row, quitting_in
from particles.tracking import Tracker, log_event, swap_tags

_MOST_EVENTS = 100_000  # per particle in one substep; beyond this, the rates have diverged
_BATCH = 512  # boxes that are processed together
_DRAWS = 2 * _BATCH


@helper(allocates=False)
def react_by_box(
    arrays: ParticleArrays,
    boxes: Boxes,
    rules: Rules,
    table: Floats,
    tile: int,
    duration: float,
    t_end: float,
) -> bool:
    """Run each box independently, with the drift in its quitting factor frozen for the substep.

    The boxes that have an event due are listed, and each round carries out one event in each. The
    events of a round are independent and free of branches, so the processor can overlap them.
    """
    slots, first, clock = arrays.slots, arrays.first, arrays.clock
    employed, mobile = boxes.employed, boxes.mobile
    busy = on_stack(np.uint32, _BATCH)
    borders, choices = on_stack(np.int64, _BATCH), on_stack(np.int64, _BATCH)
    words = on_stack(np.uint64, _DRAWS)
    waits = on_stack(np.float64, _DRAWS)
    counter, end, drawn, used = arrays.counters[tile], boxes.tiles[tile + 1], 0, 0
    for low in range(boxes.tiles[tile], end, _BATCH):
        high, due = min(low + _BATCH, end), 0
        _run_down(clock[low:high], boxes, low, duration)
        for box in range(as_index(low), as_index(high)):
            busy[as_index(due)] = box
            due += not clock[box] >= 0

        for _ in range(_MOST_EVENTS * len(table)):
            if due == 0:
                break
            listed, due = due, 0
            if used + listed > drawn:
                used, drawn = 0, (listed + listed // 2) // LANES * LANES + LANES
                for draw in range(drawn):
                    words[draw] = bits(counter + STRIDE)
                    counter += STRIDE + STRIDE
                    waits[draw] = exponential(bits(counter))
            for entry in range(listed):
                box = as_index(busy[entry])
                prefetch_row(rules.windows, table, box, employed[box])
            for entry in range(listed):
                box, draw = as_index(busy[entry]), as_index(used + entry)
                count, others = as_int(employed[box]), as_int(mobile[box])
                hirings, firings = event_rates(boxes, box)
                if not hirings + firings < math.inf:
                    return False
                time_left = -clock[box] / (hirings + firings)
                hired, border, chosen = _event(count, others, hirings, firings, words[draw])
                borders[entry], choices[entry] = first[box] + border, first[box] + chosen
                prefetch(slots, borders[entry])
                prefetch(slots, choices[entry])
                _track(
                    arrays.tracker, slots, borders[entry], choices[entry], hired, t_end - time_left
                )
                mobile[box] = others - hired
                recount(boxes, rules, table, box, count + hired)
                hirings, firings = event_rates(boxes, box)
                clock[box] = waits[draw] - (hirings + firings) * time_left
            for entry in range(listed):
                box = as_index(busy[entry])
                _swap(slots, borders[entry], choices[entry])
                busy[as_index(due)] = box
                due += not clock[box] >= 0
            used += listed
        if due:
            return False
    arrays.counters[tile] = counter
    return True


@inlined
def _run_down(clock: Floats, boxes: Boxes, low: int, duration: float) -> None:
    """Run down the clocks of the boxes from `low` on, as if no event occurred."""
    high = low + clock.size
    hiring, firing = boxes.hiring[low:high], boxes.firing[low:high]
    employed, mobile, quit_factor = (
        boxes.employed[low:high],
        boxes.mobile[low:high],
        boxes.quit_factor[low:high],
    )
    for box in range(clock.size):
        clock[box] -= (
            hiring[box] * mobile[box] + firing[box] * employed[box] * quit_factor[box]
        ) * duration


@helper
def react_coupled(
    arrays: ParticleArrays, boxes: Boxes, rules: Rules, table: Floats, duration: float, t_end: float
) -> bool:
    """The direct method for all boxes together. Each event updates its neighbours' rates."""
    rows, columns, size = rules.rows, rules.columns, boxes.employed.size
    employed, mobile, counters = boxes.employed, boxes.mobile, arrays.counters
    potential = boxes.potential[margin(rules) : margin(rules) + size].reshape(rows, columns)
    # A binary tree of sums: the rate of each box is a leaf, and the total is at 1.
    tree = np.zeros(2 * size)
    for box in range(size):
        _update(tree, boxes, rules, potential, box // columns, box % columns)

    for _ in range(_MOST_EVENTS * arrays.transfers.size):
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
        count, others = as_int(employed[box]), as_int(mobile[box])
        hirings, firings = event_rates(boxes, box)
        counters[0] += STRIDE
        hired, border, chosen = _event(count, others, hirings, firings, bits(counters[0]))
        border, chosen = arrays.first[box] + border, arrays.first[box] + chosen
        _track(arrays.tracker, arrays.slots, border, chosen, hired, t_end - duration)
        _swap(arrays.slots, border, chosen)
        mobile[box] = others - hired
        recount(boxes, rules, table, as_index(box), count + hired)
        row, column = divmod(box, columns)
        for site in (
            (row, column),
            (next_site(row, rows), column),
            ((row - 1) % rows, column),
            (row, next_site(column, columns)),
            (row, (column - 1) % columns),
        ):
            _update(tree, boxes, rules, potential, site[0], site[1])
    return False


@helper
def _update(
    tree: Floats,
    boxes: Boxes,
    rules: Rules,
    potential: Floats,
    row: int,
    column: int,
) -> None:
    box = row * rules.columns + column
    f_x, f_y = drift_at(potential, row, column, rules.box_size)
    q = quitting_in(rules.windows, rules, box)
    boxes.quit_factor[box] = quitting_factor(f_x, f_y, q, rules.signed)
    hirings, firings = event_rates(boxes, box)
    node = tree.size // 2 + box
    tree[node] = hirings + firings
    while node > 1:
        node //= 2
        tree[node] = tree[2 * node] + tree[2 * node + 1]


@inlined
def _track(
    tracker: Tracker | None, slots: Integers, border: int, chosen: int, hired: int, t: float
) -> None:
    """Call this before the two slots are swapped."""
    if tracker is not None:
        x, y = offsets_of(slots[chosen])
        log_event(tracker, chosen, t, hired > 0, x, y)
        swap_tags(tracker, border, chosen)


@inlined
def _event(
    employed: int, mobile: int, hirings: float, firings: float, word: np.uint64
) -> tuple[int, int, int]:
    """A hiring (1) or a firing (−1), and the two ranks in the box that must change places."""
    # One half of the word picks the kind of event, and the other the particle.
    kind, rank = as_int(word >> np.uint64(32)), as_int(word & np.uint64(2**32 - 1))
    hires = as_int((kind + 0.5) * 2.0**-32 * (hirings + firings) < hirings)
    candidates = employed + hires * (mobile - employed)
    return 2 * hires - 1, employed - 1 + hires, hires * employed + ((rank * candidates) >> 32)


@inlined
def _swap(slots: Integers, first: int, second: int) -> None:
    slots[as_index(first)], slots[as_index(second)] = (
        slots[as_index(second)],
        slots[as_index(first)],
    )
