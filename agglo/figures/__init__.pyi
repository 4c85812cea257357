# Each is loaded on first use, with the part of `compare` that it draws.
from . import curves as curves
from . import economic as economic
from . import krugman as krugman
from . import replication as replication
from . import seeded_waves as seeded_waves
from . import snapshots as snapshots
from . import states as states
from . import studies as studies
from . import sweeps as sweeps
from . import theory as theory
from . import transitions as transitions
