"""The Euler-Maruyama step for one tile. `exact.stepping._move` is the readable version."""

import numpy as np

from economy.kernels.compiling import helper, inlined
from economy.kernels.memory import on_stack, prefetch, viewed
from particles.fast.memory_layout import Boxes, ParticleArrays
from particles.fast.sensing import MOBILE
from particles.motion import noise_length
from particles.random_numbers import LANES, NORMALS, STRIDE, bits, four_picks
from particles.rate_table import Rules, as_index, as_int
from particles.tracking import copy_tag, shift_origin

LONGEST_JUMP = 30_000  # boxes in one move; beyond this, the drift has run away
_BOX = 2**32  # a box's side, in the units of a slot
_FRACTION = _BOX - 1
_SLOT_BITS = 35
_SLOT = 2**_SLOT_BITS - 1
_BATCH = 512  # migrants at a time
_AHEAD = 1024  # slots


@helper(allocates=False)
def share_lists(arrays: ParticleArrays, boxes: Boxes, is_reported: bool) -> None:
    """Give each tile a stretch of the lists that holds all of its migrants."""
    start = 0
    for tile in range(len(arrays.lists)):
        migrants = int(boxes.reports[tile, MOBILE])
        if not is_reported:
            migrants = 0
            for box in range(boxes.tiles[tile], boxes.tiles[tile + 1]):
                migrants += boxes.mobile[box]
        arrays.lists[tile, 0], arrays.lists[tile, 1] = start, migrants
        start += migrants + 1


@helper(allocates=False)
def move(arrays: ParticleArrays, boxes: Boxes, rules: Rules, tile: int, dt: float) -> None:
    """Move every migrant. Those that `deliver` must take in are left in the tile's list."""
    slots, first, capacity = arrays.slots, arrays.first, arrays.capacity
    low, high, start = boxes.tiles[tile], boxes.tiles[tile + 1], arrays.lists[tile, 0]
    employed, mobile = boxes.employed, boxes.mobile
    transfers, target = arrays.transfers[start:], arrays.target[start:]
    leaving = _displace(arrays, boxes, rules, tile, dt)
    tracker, tags = arrays.tracker, slots.size + start

    # Take them out from the last to the first, so that whoever fills a gap is one that stays.
    for leaver in range(leaving - 1, -1, -1):
        entry = as_index(leaver)
        slot, box = (
            as_index(transfers[entry] & _SLOT),
            as_index(low + (transfers[entry] >> _SLOT_BITS)),
        )
        mobile[box] -= 1
        last = as_index(first[box] + employed[box] + mobile[box])
        transfers[entry], slots[slot] = slots[slot], slots[last]
        shift_origin(tracker, slot, target[entry] >> 32, as_int(np.int32(target[entry])))
        copy_tag(tracker, slot, tags + leaver)
        copy_tag(tracker, last, slot)
        row, column = divmod(np.uint32(box), np.uint32(rules.columns))
        new_row = _wrapped(as_int(row) + (target[entry] >> 32), rules.rows)
        new_column = _wrapped(as_int(column) + np.int32(target[entry]), rules.columns)
        target[entry] = new_row * rules.columns + new_column

    waiting = 0
    for entry in range(leaving):
        box = as_index(target[entry])
        if low <= target[entry] < high and employed[box] + mobile[box] < capacity[box]:
            slots[as_index(first[box] + employed[box] + mobile[box])] = transfers[entry]
            copy_tag(tracker, tags + entry, first[box] + employed[box] + mobile[box])
            mobile[box] += 1
        else:
            transfers[waiting], target[waiting] = transfers[entry], target[entry]
            copy_tag(tracker, tags + entry, tags + waiting)
            waiting += 1
    arrays.lists[tile, 1] = waiting


@helper(allocates=False)
def _displace(arrays: ParticleArrays, boxes: Boxes, rules: Rules, tile: int, dt: float) -> int:
    """Change the offsets. Returns how many migrants leave their box, and lists those.

    One long loop over all migrants is much quicker than a short one for each box. To find each
    migrant's slot in that loop, every box writes a mark at the position of its first migrant. Marks
    increase with the box, so a running maximum spreads them. A mark plus the migrant's number is
    its label, which has the box in its high bits and the slot in its low bits.
    """
    low, high = boxes.tiles[tile], boxes.tiles[tile + 1]
    start, migrants = arrays.lists[tile, 0], arrays.lists[tile, 1]
    first, employed, mobile = arrays.first[low:high], boxes.employed[low:], boxes.mobile[low:]
    f_x, f_y, slots = boxes.drift[0, low:], boxes.drift[1, low:], arrays.slots
    transfers, target = arrays.transfers[start:], arrays.target[start:]
    labels, offsets = on_stack(np.int64, _BATCH), on_stack(np.int64, _BATCH)
    jumps, leavers = on_stack(np.int64, _BATCH), on_stack(np.uint32, _BATCH)
    shift_x, shift_y = on_stack(np.float32, _BATCH), on_stack(np.float32, _BATCH)
    words = on_stack(np.uint64, _BATCH)
    picks = viewed(words, np.uint16)

    reach = np.float32(_BOX * dt / rules.box_size)
    noise = _BOX * noise_length(rules.diffusion, rules.box_size, dt)
    noise_x, noise_y = np.float32(noise * (rules.rows > 1)), np.float32(noise * (rules.columns > 1))
    counter, mark, box, listed, leaving = arrays.counters[tile], -_SLOT, 0, 0, 0
    for done in range(0, migrants, _BATCH):
        size = min(_BATCH, migrants - done)
        for word in range((size // 2 // LANES + 1) * LANES):
            counter += STRIDE
            words[word] = four_picks(bits(counter))
        for entry in range(size):
            labels[entry] = -_SLOT
        while listed < done + size:
            own = as_index(box)
            labels[as_index(listed - done)] = (
                (box << _SLOT_BITS) + first[own] + employed[own] - listed
            )
            box, listed = box + 1, listed + mobile[own]

        # Fetch, add and put back apart, so that the sums vectorise and no load waits on a store.
        for entry in range(size):
            mark = max(mark, labels[entry])
            labels[entry] = label = mark + done + entry
            home = as_index(label >> _SLOT_BITS)
            prefetch(slots, (label & _SLOT) + _AHEAD)
            offsets[entry] = slots[as_index(label & _SLOT)]
            shift_x[entry] = reach * f_x[home] + noise_x * NORMALS[picks[as_index(2 * entry)]]
            shift_y[entry] = reach * f_y[home] + noise_y * NORMALS[picks[as_index(2 * entry + 1)]]
        for entry in range(size):
            x = ((offsets[entry] >> 32) & _FRACTION) + as_int(shift_x[entry])
            y = (offsets[entry] & _FRACTION) + as_int(shift_y[entry])
            offsets[entry] = (x << 32) | (y & _FRACTION)
            jumps[entry] = (x & ~_FRACTION) | ((y >> 32) & _FRACTION)
        count = 0
        for entry in range(size):
            slots[as_index(labels[entry] & _SLOT)] = offsets[entry]
            leavers[as_index(count)] = entry
            count += jumps[entry] != 0
        for leaver in range(count):
            entry = leavers[leaver]
            transfers[as_index(leaving)], target[as_index(leaving)] = (
                labels[as_index(entry)],
                jumps[as_index(entry)],
            )
            leaving += 1
    arrays.counters[tile] = counter
    return leaving


@helper(allocates=False)
def is_waiting(arrays: ParticleArrays) -> bool:
    """Whether `deliver` still has migrants to insert."""
    waiting = 0
    for tile in range(len(arrays.lists)):
        waiting += arrays.lists[tile, 1]
    return waiting > 0


@inlined
def _wrapped(index: int, size: int) -> int:
    return index if as_index(index) < as_index(size) else index % size
