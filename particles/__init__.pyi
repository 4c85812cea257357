# The public names. Each is loaded on first use.
from .simulating import record as record
from .simulating import simulate as simulate
