"""The fast method's own choice of step, from the rates, the drift and the box size."""

import math

import numpy as np

from economy.compiled import kernel
from economy.law import POTENTIAL
from particles.market import Market, Rules, event_rates
from particles.motion import longest_move

_SPELL_FRACTION = 0.2  # dt times (k+ + k−), each averaged over the particles that it acts on
_NEW_DRIFT_REACH = 0.1  # box lengths covered by drift that builds up within the step


@kernel
def chosen_step(market: Market, rules: Rules) -> float:
    """The longest step that suits the present state; NaN or 0 if a rate is not finite."""
    table, employed, mobile = rules.table, market.employed, market.mobile
    all_hirings = all_firings = churn = 0.0
    for box in range(employed.size):
        count = employed[box]
        hirings, firings = event_rates(table, count, mobile[box], market.urge[box])
        all_hirings += hirings
        all_firings += firings
        # A bound on how fast the box's potential changes.
        rise = (
            hirings * abs(table[POTENTIAL, count + 1] - table[POTENTIAL, count])
            if mobile[box]
            else 0.0
        )
        fall = (
            firings * abs(table[POTENTIAL, count - 1] - table[POTENTIAL, count]) if count else 0.0
        )
        churn = max(churn, rise + fall)
    turnover = all_hirings / max(mobile.sum(), 1) + all_firings / max(employed.sum(), 1)
    by_move = longest_move(market, rules)
    if math.isnan(turnover + by_move):
        return np.nan
    by_new_drift = rules.box_size * math.sqrt(2 * _NEW_DRIFT_REACH / churn)
    return min(by_move, _SPELL_FRACTION / turnover, by_new_drift)
