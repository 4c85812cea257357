"""How the fast method keeps its particles: box by box, in tiles that threads can share.

A particle is one 64-bit slot: its offsets in its box along x and y, as 32-bit fractions. Each box
has a run of slots: the employed, then the migrants, then free slots for arrivals. So a hiring or a
firing is one swap, and only the few migrants that change box are copied.
"""

import math
from typing import NamedTuple

import numpy as np
from numba.extending import register_jitable
from numpy.typing import NDArray

from economy.arrays import Floats, Integers
from economy.kernels.compiling import helper, inlined
from economy.model.law import FIRING, HIRING, POTENTIAL
from economy.storage.checkpoints import State, require, take
from particles.rate_table import FALL, RISE, Rules, as_index, row_of, rows_of
from particles.tracking import Tracker, copy_tag

Counts = NDArray[np.int32]

_TILE = 30_000  # the fewest particles in a tile, whose data then fit a core's cache
# Each tile has its own random stream. So from 60 000 particles on, threads can share one replica.


class Boxes(NamedTuple):
    employed: Counts
    mobile: Counts
    potential: Floats  # with a copy of the last row before it, and of the first after it
    # The table's other entries for each box's count, at hand for loops that vectorise.
    hiring: Floats
    firing: Floats
    rise: Floats
    fall: Floats
    drift: NDArray[np.float32]  # by axis and box
    quit_factor: Floats  # exp(q |f|), by which the drift raises firing
    tiles: Integers  # the first box of each, and the end
    reports: Floats  # by tile, the sums and maxima from `sensing.sense`


class ParticleArrays(NamedTuple):
    slots: Integers
    first: Integers  # slot, by box; the last entry is the first slot that no box has
    capacity: Counts  # slots, by box
    clock: Floats  # by box, the integral of its rates that is left until its next event
    counters: NDArray[np.uint64]  # of random numbers, by tile
    # The migrants that change box: their slots' contents, and their new boxes. For each tile,
    # `lists` has the first entry and the number of entries.
    transfers: Integers
    target: Integers
    lists: Integers
    # Its tags are by slot, then by entry of `transfers`, and then as many again to copy through.
    tracker: Tracker | None = None


def make_boxes(counts: Integers, rules: Rules, table: Floats) -> Boxes:
    employed, mobile = counts.reshape(2, -1).astype(np.int32)
    size = employed.size
    # From the problem alone, so that the result does not depend on the number of threads.
    tiles = 2 ** int(math.log2(max(1, min(size, counts.sum() // _TILE))))
    return Boxes(
        employed,
        mobile,
        *by_count(employed, rules, table),
        np.zeros((2, size), np.float32),
        np.ones(size),
        np.arange(tiles + 1) * size // tiles,
        np.zeros((tiles, 11)),
    )


def by_count(
    employed: Counts, rules: Rules, table: Floats
) -> tuple[Floats, Floats, Floats, Floats, Floats]:
    """The fields of `Boxes` from `potential` to `fall`."""
    rows = rows_of(rules, table, employed)
    potential = np.pad(table[rows, POTENTIAL] + rules.landscape, margin(rules), "wrap")
    hiring, firing, rise, fall = (table[rows, column] for column in (HIRING, FIRING, RISE, FALL))
    return potential, hiring, firing, rise, fall


@inlined
def recount(boxes: Boxes, rules: Rules, table: Floats, box: int, count: int) -> None:
    """Set a box's number of employed particles, and update its potential and rates."""
    row = row_of(rules.windows, rules, table, box, count)
    boxes.employed[box] = count
    boxes.potential[as_index(margin(rules)) + box] = table[row, POTENTIAL] + rules.landscape[box]
    boxes.hiring[box], boxes.firing[box] = table[row, HIRING], table[row, FIRING]
    boxes.rise[box], boxes.fall[box] = table[row, RISE], table[row, FALL]


def make_arrays(boxes: Boxes, random: np.random.Generator) -> ParticleArrays:
    capacity = capacity_for(boxes.employed + boxes.mobile)
    first = np.concatenate([[0], np.cumsum(capacity, dtype=np.int64)])
    tiles, particles = len(boxes.reports), int(boxes.employed.sum() + boxes.mobile.sum())
    # Enough for any distribution of the particles, and a quarter more for boxes that grow.
    slots = int(1.25 * (capacity_for(particles) + capacity_for(0) * capacity.size))
    offsets = np.empty(slots, np.int64)
    offsets[: first[-1]] = random.bit_generator.random_raw(first[-1]).view(np.int64)
    entries = particles + tiles
    return ParticleArrays(
        offsets,
        first,
        capacity,
        random.standard_exponential(capacity.size),
        random.integers(0, 2**64, tiles, np.uint64),
        np.empty(entries, np.int64),
        np.empty(entries, np.int64),
        np.zeros((tiles, 2), np.int64),
    )


def occupied(arrays: ParticleArrays, boxes: Boxes) -> Integers:
    """The slots that hold a particle, box by box."""
    present = boxes.employed + boxes.mobile
    before = np.cumsum(present) - present
    return np.arange(present.sum()) + np.repeat(arrays.first[:-1] - before, present)


def positions_of(arrays: ParticleArrays, boxes: Boxes, columns: int) -> Floats:
    slots, present = (
        arrays.slots[occupied(arrays, boxes)].view(np.uint64),
        boxes.employed + boxes.mobile,
    )
    corners = np.repeat(np.divmod(np.arange(present.size), columns), present, axis=1)
    positions = np.empty((3, slots.size))
    positions[0], positions[1] = slots >> np.uint64(32), slots & np.uint64(2**32 - 1)
    positions[:2] = corners + (positions[:2] + 0.5) / 2**32
    positions[2] = np.repeat(
        [1, 0] * present.size, np.stack([boxes.employed, boxes.mobile], 1).ravel()
    )
    return positions


@inlined
def offsets_of(slot: int) -> tuple[float, float]:
    return ((slot >> 32) % 2**32 + 0.5) / 2**32, (slot % 2**32 + 0.5) / 2**32


@register_jitable
def margin(rules: Rules) -> int:
    """Where box 0 lies in `Boxes.potential`."""
    return rules.columns if rules.rows > 1 else 1


@register_jitable
def capacity_for(present: Counts | int) -> Counts:
    return present + present // 4 + 4  # type: ignore[return-value]


@helper
def deliver(arrays: ParticleArrays, boxes: Boxes) -> int:
    """Insert the migrants that left their tile or found their new box full.

    Returns the largest capacity of any box that had to be enlarged.
    """
    slots, first, capacity = arrays.slots, arrays.first, arrays.capacity
    transfers, target = arrays.transfers, arrays.target
    employed, mobile, most = boxes.employed, boxes.mobile, 0
    for tile in range(len(arrays.lists)):
        start, length = arrays.lists[tile, 0], arrays.lists[tile, 1]
        for entry in range(start, start + length):
            box = target[entry]
            present = employed[box] + mobile[box]
            if present == capacity[box]:
                most = max(most, _enlarge(arrays, boxes, box))
            slots[first[box] + present] = transfers[entry]
            copy_tag(arrays.tracker, slots.size + entry, first[box] + present)
            mobile[box] += 1
    return most


@helper
def _enlarge(arrays: ParticleArrays, boxes: Boxes, full: int) -> int:
    """Move the box to free slots, or if there are too few, lay out every box anew."""
    slots, first, capacity = arrays.slots, arrays.first, arrays.capacity
    present, free = capacity[full], first[-1]
    if free + capacity_for(present) <= slots.size:
        for rank in range(present):
            slots[free + rank] = slots[first[full] + rank]
            copy_tag(arrays.tracker, first[full] + rank, free + rank)
        first[full], capacity[full], first[-1] = (
            free,
            capacity_for(present),
            free + capacity_for(present),
        )
        return capacity[full]

    kept, count, most = np.empty(arrays.transfers.size, np.int64), 0, 0
    spare = slots.size + kept.size
    for box in range(capacity.size):
        for rank in range(boxes.employed[box] + boxes.mobile[box]):
            kept[count] = slots[first[box] + rank]
            copy_tag(arrays.tracker, first[box] + rank, spare + count)
            count += 1
    count = free = 0
    for box in range(capacity.size):
        present = boxes.employed[box] + boxes.mobile[box]
        for rank in range(present):
            slots[free + rank] = kept[count + rank]
            copy_tag(arrays.tracker, spare + count + rank, free + rank)
        first[box], capacity[box] = free, capacity_for(present)
        count, free, most = count + present, free + capacity[box], max(most, capacity[box])
    first[-1] = free
    return most


def arrays_state(arrays: ParticleArrays, boxes: Boxes) -> State:
    # Spare capacity decides the order in which migrants arrive, so a checkpoint must hold it.
    return {
        "employed": boxes.employed,
        "mobile": boxes.mobile,
        "room": arrays.capacity,
        "free": arrays.first[-1],
        "clock": arrays.clock,
        "counters": arrays.counters,
        "slots": arrays.slots[occupied(arrays, boxes)],
    }


def restore_arrays(arrays: ParticleArrays, boxes: Boxes, state: State) -> None:
    like = arrays_state(arrays, boxes)
    saved = {name: take(state, name, values) for name, values in like.items()}
    employed, mobile, capacity = (
        saved[name].astype(int) for name in ("employed", "mobile", "room")
    )
    require(min(employed.min(), mobile.min(), (capacity - employed - mobile).min()) >= 0)
    require((employed + mobile).sum() == like["slots"].size)
    require(capacity.sum() <= saved["free"] <= arrays.slots.size)
    require(np.isfinite(saved["clock"]).all() and saved["clock"].min() >= 0)
    for name in ("employed", "mobile", "room", "clock", "counters"):
        like[name][:] = saved[name]
    arrays.first[:-1], arrays.first[-1] = np.cumsum(capacity) - capacity, saved["free"]
    arrays.slots[occupied(arrays, boxes)] = saved["slots"]
