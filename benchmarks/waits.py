"""The wall-clock times of whole commands, for docs/methods/speed.md.

Times are also given in units of `python -c "import pde"`, which is timed alternately with each.

On that page's machine, a first run was bound by numba, which kept 1.6 cores busy on average. The
larger comparison in `GROWTH` wrote a report of 3.2 MB.
"""

import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from timing import in_turns

# As after an install, the sources are not compiled anew for each run.
USUAL = {name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"}
LIBRARIES = "import pde, xarray, h5netcdf, numba, sympy, pydantic, jinja2, matplotlib.figure"
PAPER = "compare paper -o out --force"
REDUCED = "meanfield paper --set economy.q=0 -o run.nc --force --set meanfield.equation="
WAITS = {
    "`compare paper`": PAPER,
    "`meanfield paper` with the paper's reduction, q = 0": REDUCED + "effective",
    "the same with the consistent one": REDUCED + "effective-consistent",
    "`meanfield paper-as-printed`": "meanfield paper-as-printed -o run.nc --force",
    "`stationary` from a start with an empty area": "stationary paper --set start.file=void.csv",
    "`lesson --handout`": "lesson --handout lesson.html --force",
    "`--help`": "--help",
}
FITTED = "compare paper-fitted --set run.t_end=10000 --set particles.replicas=8 -o out --force"
ROUND = "compare round-centres -o out --force"
LONG_WAITS = {
    "`compare paper-fitted`, 8 replicas to t = 10 000": FITTED,
    "the same with `--no-explain`": FITTED + " --no-explain",
    "`compare round-centres`": ROUND,
    "that with `--no-explain`": ROUND + " --no-explain",
    "`states paper`": "states paper",  # with a folder, it would reuse the first round's work
}
GROWTH = {
    "`meanfield centres` to t = 20": ("meanfield centres --set run.t_end=20 -o run.nc", 101),
    "`compare paper --no-explain`, 4 replicas to t = 500": (
        "compare paper --no-explain --set particles.replicas=4 --set run.t_end=500 -o out",
        100,
    ),
}


def run(words: str | list[str], **variables: str) -> None:
    """Run Python with these arguments. A string is taken as an agglo command."""
    given = ["-m", "agglo", *words.split()] if isinstance(words, str) else words
    subprocess.run([sys.executable, *given], capture_output=True, check=True, env=USUAL | variables)


def wait(work: str, job: Callable[[], None], rounds: int = 5) -> None:
    taken, unit = in_turns(job, partial(run, ["-c", "import pde"]), rounds=rounds)
    print(f"| {work} | {taken.usual:.3g} | {taken.over(unit)} |", flush=True)


def write_void() -> None:
    """The paper's 500 agents, with 21 boxes empty."""
    x, y = np.indices((10, 10)).reshape(2, -1)
    is_filled = (x - 4) ** 2 + (y - 4) ** 2 > 5
    rows = np.column_stack([x, y, *np.outer([310, 190], is_filled / is_filled.sum())])
    np.savetxt("void.csv", rows, "%.12g", ",", header="x,y,l,n", comments="")


def waits() -> None:
    write_void()
    print("| work | seconds | in units of `import pde` |\n|---|---|---|")
    shares = []

    def first() -> None:
        before = os.times()
        run(PAPER, NUMBA_CACHE_DIR=tempfile.mkdtemp(dir=Path.cwd()))
        after = os.times()
        shares.append(
            (after.children_user - before.children_user) / (after.elapsed - before.elapsed)
        )

    wait("the first `compare paper`, with an empty cache", first, 3)
    print(f"| the cores that it keeps busy | | {np.median(shares):.2f} |")
    wait("only importing the libraries of `compare`", partial(run, ["-c", LIBRARIES]))
    for work, command in WAITS.items():
        run(command)
        wait(work, partial(run, command), 3 if "lesson" in command else 5)


def long_waits() -> None:
    for work, command in LONG_WAITS.items():
        if "--no-explain" not in command:
            run(command)
        wait(work, partial(run, command), 3)


def growth() -> None:
    print("\n| work | 32² boxes | ten times as many | ratio |\n|---|---|---|---|")
    for work, (command, side) in GROWTH.items():
        jobs = [partial(run, f"{command} --force --set space.boxes={n},{n}") for n in (32, side)]
        jobs[0]()
        small, large = (times.usual for times in in_turns(*jobs, rounds=1))
        print(f"| {work} | {small:.3g} s | {large:.3g} s | {large / small:.1f} |", flush=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        for part in (waits, long_waits, growth):
            if part.__name__ in sys.argv or len(sys.argv) == 1:
                part()
