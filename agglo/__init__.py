"""The front door: the command line, the figures and the HTML report.

The Python interface is in `economy`, `meanfield`, `particles` and `compare`.
"""

__all__: list[str] = []
