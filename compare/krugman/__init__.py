"""The limit in which the model gives Krugman's law, and what his own economy does under it."""

from compare.krugman.fixed_wages import lasting_shares, replicator_shares
from compare.krugman.limit import climb_ladder, limit_study
from compare.krugman.ring import mode_rates, ring_outcomes
from compare.krugman.survival import survival_study
from compare.krugman.two_regions import thresholds, tomahawk

__all__ = [
    "climb_ladder",
    "lasting_shares",
    "limit_study",
    "mode_rates",
    "replicator_shares",
    "ring_outcomes",
    "survival_study",
    "thresholds",
    "tomahawk",
]
