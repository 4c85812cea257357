# The public names. Each is loaded on first use.
from .fixed_wages import lasting_shares as lasting_shares
from .fixed_wages import replicator_shares as replicator_shares
from .limit import climb_ladder as climb_ladder
from .limit import limit_study as limit_study
from .ring import mode_rates as mode_rates
from .ring import ring_outcomes as ring_outcomes
from .survival import survival_study as survival_study
from .two_regions import thresholds as thresholds
from .two_regions import tomahawk as tomahawk
