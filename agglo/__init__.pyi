# The public names. Each is loaded on first use.
from .live.entry import lab as lab
from .pages.report import report as report
from .plotting.entry import animate as animate
from .plotting.entry import plot as plot
from .running import compare as compare
from .running import load as load
from .running import open_result as open_result
from .running import progress as progress
from .running import save_result as save_result
from .running import simulate as simulate
from .running import solve as solve
