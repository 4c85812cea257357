"""The waits that users meet, as whole processes, for docs/methods/speed.md.

Times are in units of `python -c "import pde"`, measured beside each.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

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
    "`stationary` from a start with a void": "stationary paper --set start.file=void.csv",
    "`lesson --handout`": "lesson --handout lesson.html --force",
    "`--help`": "--help",
}
GROWTH = {
    "`meanfield centres` to t = 20": ("meanfield centres --set run.t_end=20 -o run.nc", 101),
    "`compare paper --no-explain`, 4 replicas to t = 500": (
        "compare paper --no-explain --set particles.replicas=4 --set run.t_end=500 -o out",
        100,
    ),
}


def seconds(words: str | list[str], repeats: int = 3, **variables: str) -> float:
    """The shortest of a few. Text is a command of agglo's."""
    command = [
        sys.executable,
        *(["-m", "agglo", *words.split()] if isinstance(words, str) else words),
    ]
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        subprocess.run(command, capture_output=True, check=True, env=USUAL | variables)
        times.append(time.perf_counter() - began)
    return min(times)


def wait(work: str, taken: float) -> None:
    unit = seconds(["-c", "import pde"])
    print(f"| {work} | {taken:.3g} | {taken / unit:.1f} |", flush=True)


def write_void() -> None:
    """The paper's 500 agents, with 21 boxes empty."""
    x, y = np.indices((10, 10)).reshape(2, -1)
    is_filled = (x - 4) ** 2 + (y - 4) ** 2 > 5
    rows = np.column_stack([x, y, *np.outer([310, 190], is_filled / is_filled.sum())])
    np.savetxt("void.csv", rows, "%.12g", ",", header="x,y,l,n", comments="")


def waits() -> None:
    write_void()
    print("| work | seconds | in units of `import pde` |\n|---|---|---|")
    before = os.times().children_user
    firsts = [seconds(PAPER, 1, NUMBA_CACHE_DIR=str(Path(name).absolute())) for name in "ab"]
    busy = (os.times().children_user - before) / len(firsts)
    wait("the first `compare paper`, with an empty cache", min(firsts))
    wait("its processor time, over both cores", busy)
    wait("only importing the libraries of `compare`", seconds(["-c", LIBRARIES]))
    for work, command in WAITS.items():
        wait(work, seconds(command, 2 if "lesson" in command else 3))


def growth() -> None:
    print("\n| work | 32² boxes | ten times as many | ratio |\n|---|---|---|---|")
    for work, (command, side) in GROWTH.items():
        small, large = (
            seconds(f"{command} --force --set space.boxes={n},{n}", repeats)
            for n, repeats in ((32, 2), (side, 1))
        )
        print(f"| {work} | {small:.3g} s | {large:.3g} s | {large / small:.1f} |", flush=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        for part in (waits, growth):
            if part.__name__ in sys.argv or len(sys.argv) == 1:
                part()
