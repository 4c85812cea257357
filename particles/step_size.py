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
def survey(market: Market, rules: Rules) -> tuple[float, float]:
    """The longest step that suits the present state (NaN or 0 if a rate is not finite), and the
    shock: the most that one event in a neighbouring box can add to a firing rate.
    """
    table, employed, mobile = rules.table, market.employed, market.mobile
    all_hirings = all_firings = churn = largest_jump = fastest_firing = 0.0
    for box in range(employed.size):
        count, here = employed[box], table[POTENTIAL, employed[box]]
        hirings, firings = event_rates(table, count, mobile[box], market.urge[box])
        all_hirings += hirings
        all_firings += firings
        # What one event does to the box's potential, and so a bound on how fast that changes.
        rise = abs(table[POTENTIAL, count + 1] - here) if hirings else 0.0
        fall = abs(table[POTENTIAL, count - 1] - here) if firings else 0.0
        churn = max(churn, hirings * rise + firings * fall)
        largest_jump = max(largest_jump, rise, fall)
        fastest_firing = max(fastest_firing, firings / max(count, 1))
    turnover = all_hirings / max(mobile.sum(), 1) + all_firings / max(employed.sum(), 1)
    by_move = longest_move(market, rules)
    if math.isnan(turnover + by_move):
        return np.nan, np.nan
    by_new_drift = rules.box_size * math.sqrt(2 * _NEW_DRIFT_REACH / churn)
    boost = math.expm1(abs(rules.quitting) * largest_jump / (2 * rules.box_size))
    return min(by_move, _SPELL_FRACTION / turnover, by_new_drift), fastest_firing * boost
