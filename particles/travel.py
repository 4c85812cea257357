"""The fast method's Langevin step for one tile's migrants. `exact._move` is its plain twin."""

import numpy as np

from economy.compiled import inlined, lean
from particles.crowd import BURST, Boxes, Crowd, Rules, at, whole
from particles.draws import STRIDE, bits, normal_pair
from particles.motion import noise_length
from particles.step_size import MOBILE

LONGEST_JUMP = 30_000  # boxes in one move; a jump along an axis is kept in 16 bits
_BOX = 2**32  # a box's side, in the units of a slot
_FRACTION = _BOX - 1


@lean
def share_lists(crowd: Crowd, boxes: Boxes, is_reported: bool) -> None:
    """Give each tile a stretch of the lists that holds all of its migrants."""
    start = 0
    for tile in range(len(crowd.lists)):
        crowd.lists[tile, 0] = start
        start += BURST
        if is_reported:
            start += int(boxes.reports[tile, MOBILE])
        else:
            for box in range(boxes.tiles[tile], boxes.tiles[tile + 1]):
                start += boxes.mobile[box]


@lean
def move(crowd: Crowd, boxes: Boxes, rules: Rules, tile: int, dt: float) -> None:
    """Move every migrant. Those that `crowd.deliver` must take in are left in the tile's list."""
    slots, first, room = crowd.slots, crowd.first, crowd.room
    employed, mobile, f_x, f_y = boxes.employed, boxes.mobile, boxes.drift[0], boxes.drift[1]
    low, high, start = boxes.tiles[tile], boxes.tiles[tile + 1], crowd.lists[tile, 0]
    cargo, owner, jump = crowd.cargo[start:], crowd.owner[start:], crowd.jump[start:]

    # List the migrants' slots, so that the next loop is one long run and not many short ones.
    listed = 0
    for box in range(at(low), at(high)):
        slot = first[box] + employed[box]
        for rank in range(BURST):
            cargo[at(listed + rank)], owner[at(listed + rank)] = slot + rank, box
        for more in range(BURST, mobile[box], BURST):
            for rank in range(more, more + BURST):
                cargo[at(listed + rank)], owner[at(listed + rank)] = slot + rank, box
        listed += mobile[box]

    reach = np.float32(_BOX * dt / rules.box_size)
    noise = _BOX * noise_length(rules.diffusion, rules.box_size, dt)
    noise_x, noise_y = np.float32(noise * (rules.rows > 1)), np.float32(noise * (rules.columns > 1))
    counter = crowd.counters[tile]
    for entry in range(listed):
        slot, home = at(cargo[entry]), at(owner[entry])
        counter += STRIDE
        z_x, z_y = normal_pair(bits(counter))
        x = ((slots[slot] >> 32) & _FRACTION) + whole(reach * f_x[home] + noise_x * z_x)
        y = (slots[slot] & _FRACTION) + whole(reach * f_y[home] + noise_y * z_y)
        slots[slot] = (x << 32) | (y & _FRACTION)
        jump[entry] = ((x >> 32) << 16) | ((y >> 32) & 0xFFFF)
    crowd.counters[tile] = counter

    # Keep in the list those that have left their box.
    leaving = 0
    for entry in range(listed):
        to, has_left = at(leaving), jump[entry] != 0
        cargo[to], owner[to], jump[to] = cargo[entry], owner[entry], jump[entry]
        leaving += has_left

    # Take them out from the last to the first, so that whoever fills a gap is one that stays.
    for entry in range(leaving - 1, -1, -1):
        slot, box = at(cargo[entry]), at(owner[entry])
        mobile[box] -= 1
        cargo[entry], slots[slot] = slots[slot], slots[at(first[box] + employed[box] + mobile[box])]
        row, column = divmod(np.uint32(box), np.uint32(rules.columns))
        new_row = _wrapped(whole(row) + (jump[entry] >> 16), rules.rows)
        owner[entry] = new_row * rules.columns + _wrapped(
            whole(column) + np.int16(jump[entry]), rules.columns
        )

    waiting = 0
    for entry in range(leaving):
        target = whole(owner[entry])
        if low <= target < high and employed[target] + mobile[target] < room[target]:
            slots[at(first[target] + employed[target] + mobile[target])] = cargo[entry]
            mobile[target] += 1
        else:
            cargo[waiting], owner[waiting] = cargo[entry], target
            waiting += 1
    crowd.lists[tile, 1] = waiting


@lean
def is_waiting(crowd: Crowd) -> bool:
    """Whether any migrant is still to be taken in."""
    waiting = 0
    for tile in range(len(crowd.lists)):
        waiting += crowd.lists[tile, 1]
    return waiting > 0


@inlined
def _wrapped(index: int, size: int) -> int:
    return index if at(index) < at(size) else index % size
