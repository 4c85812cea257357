"""The table of the law that particles use under nonlocal sensing, against the law written anew.

The stated error is 2e-4 in each rate, and in the wage's slope against its size within 15% of l.
"""

import numpy as np

import economy
from particles.ranged.law_table import look_up
from particles.ranged.sensing import make_mesh_rules
from validation.cases import Check, Finding
from validation.scenarios import decades, draw, rates, wage

STATED = 2e-4


def law_table(random: np.random.Generator) -> Finding:
    keys = draw(random) | {"economy.sensing_range": decades(random, 0.2, 3)}
    keys |= {"particles.scale": round(decades(random, 1, 1e4)), "reading.drift": "uphill"}
    scenario = economy.load("paper", keys)
    rules = make_mesh_rules(scenario, economy.law_of(scenario), 1.0)
    # From far below the table to beyond it, and closely on both sides of the kink at l = 1.
    l = np.append(10 ** random.uniform(-9, 4, 20_000), 1 + random.uniform(-0.01, 0.01, 200))
    l = l[abs(l - 1) > 2e-5]
    found = np.empty((3, l.size))
    look_up(rules.table, rules.program, l, found)

    def slope(at: np.ndarray) -> np.ndarray:
        return (wage(keys, at * (1 + 1e-5)) - wage(keys, at * (1 - 1e-5))) / (2e-5 * at)

    nearby = np.max([abs(slope(l * factor)) for factor in np.linspace(0.85, 1.15, 7)], axis=0)
    round_off = 1e-6 * abs(wage(keys, l)) / l + 1e-300  # of the difference quotient, over STATED
    errors = [abs(found[0] - slope(l)) / (nearby + round_off), *abs(found[1:] / rates(keys, l) - 1)]
    return Finding(keys, float(np.max(errors)) / STATED, False)


CHECKS = {"range-table": Check(law_table, 100, 3)}
