"""The fast method's particles in a checkpoint. It holds counts, and no index that is trusted."""

import numpy as np

from economy.storage.checkpoints import State, require, take
from particles.fast.memory_layout import Boxes, Crowd, occupied


def crowd_state(crowd: Crowd, boxes: Boxes) -> State:
    # The room to spare decides the order in which migrants arrive, and so the bits.
    return {
        "employed": boxes.employed,
        "mobile": boxes.mobile,
        "room": crowd.room,
        "free": crowd.first[-1],
        "clock": crowd.clock,
        "counters": crowd.counters,
        "slots": crowd.slots[occupied(crowd, boxes)],
    }


def restore_crowd(crowd: Crowd, boxes: Boxes, state: State) -> None:
    like = crowd_state(crowd, boxes)
    found = {name: take(state, name, values) for name, values in like.items()}
    employed, mobile, room = (found[name].astype(int) for name in ("employed", "mobile", "room"))
    require(min(employed.min(), mobile.min(), (room - employed - mobile).min()) >= 0)
    require((employed + mobile).sum() == like["slots"].size)
    require(room.sum() <= found["free"] <= crowd.slots.size)
    require(np.isfinite(found["clock"]).all() and found["clock"].min() >= 0)
    for name in ("employed", "mobile", "room", "clock", "counters"):
        like[name][:] = found[name]
    crowd.first[:-1], crowd.first[-1] = np.cumsum(room) - room, found["free"]
    crowd.slots[occupied(crowd, boxes)] = found["slots"]
