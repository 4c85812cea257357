"""Run every command of the installed agglo once, as a process, in the present folder.

It needs no package but agglo, so that .ci/ can run it on a bare install.
"""

import re
import signal
import subprocess
import sys
import time
import urllib.request
from importlib.util import find_spec
from pathlib import Path

import click

from agglo.cli import main

AGGLO = [sys.executable, "-m", "agglo"]
RING = "centres --set space.boxes=4"
SWEEP = "sweep paper --set run.t_end=10 --workers 2 -o sweep --vary economy.q=0,1"
# Each command, and a file that it must have written or a word that it must have printed.
COMMANDS = {
    "compare paper -o out": "out/report.html",
    "compare out/meanfield.nc out/particles.nc -o saved": "saved/report.html",
    "init mine.toml --set run.t_end=10": "mine.toml",
    "meanfield mine.toml -o field.nc": "field.nc",
    "particles mine.toml -o run.nc": "run.nc",
    "resume field.nc --t-end 100": "t = 100:",
    "resume run.nc --t-end 100": "t = 100:",
    "plot run.nc -o run.gif": "run.gif",
    "plot out/meanfield.nc out/particles.nc -o both.png": "both.png",
    SWEEP: "4 were run now, and 0 failed",
    f"{SWEEP},2": "2 were run now, and 0 failed",
    "effect minimum-wage --set space.boxes=10 --set run.t_end=300 -o effect": "effect/effect.png",
    "converge agreement --set run.t_end=1 --scales 1,4,16 -o converge": "converge/convergence.png",
    "noise paper --theory-only -o noise": "noise/noise.png",
    "transition paper --set space.boxes=2 --until employed_share>=0.8 --runs 8 -o transition": (
        "transition/survival.png"
    ),
    "calibrate --ensembles 2 --json": '"coverage"',
    f"theory {RING} --set economy.q=0 -o theory": "theory/phase_diagram.png",
    f"states {RING} --starts 2 --follow 17,19 --branches 1 -o states": "states/diagram.png",
    f"stationary {RING} -o stationary": "stationary/stationary.png",
    "derive paper": "d_eff",
    "verify --claim n=l*k_minus/k_plus": "holds",
    "replicate --quick -o replication": "replication/lifetimes.png",
    "lesson --handout lesson.html": "lesson.html",
    "krugman ladder -o krugman": "krugman/ladder.png",
    "krugman limit --no-particles -o krugman": "krugman/limit.png",
    "krugman thresholds -o krugman": "krugman/thresholds.png",
    "krugman ring --starts 5 -o krugman": "krugman/ring.png",
    "krugman survival --workers 10,20,30 --runs 5 -o krugman": "krugman/survival.png",
    "lab --no-browser": "marimo",
    "lesson --no-browser": "marimo",
}


def run(command):
    done = subprocess.run([*AGGLO, *command.split()], capture_output=True, text=True)
    return done.returncode, done.stdout + done.stderr


def serve(command):
    """The page's text, for a server that then ends at SIGTERM as it should."""
    with subprocess.Popen([*AGGLO, *command.split()], stdout=subprocess.PIPE, text=True) as server:
        try:
            address = re.search(r"http://\S+", server.stdout.readline())[0]
            direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
            with direct.open(address, timeout=60) as page:
                text = page.read().decode()
            server.send_signal(signal.SIGTERM)
            return int(server.wait(60) != 130), text
        finally:
            server.kill()


def check(command, expected):
    is_page = "--no-browser" in command
    extra = "marimo" if is_page else "distributed" if command.startswith("sweep") else None
    if extra and not find_spec(extra):
        status, said = run(command)
        return status == 2 and "pip install" in said, said
    status, said = serve(command) if is_page else run(command)
    is_there = expected in said or Path(expected).is_file()
    return status == 0 and is_there and "Traceback" not in said, said


def names(group, prefix=""):
    for name, command in group.commands.items():
        is_group = isinstance(command, click.Group)
        yield from names(command, f"{name} ") if is_group else [prefix + name]


if __name__ == "__main__":
    failed = [name for name in names(main) if not any(c.startswith(name) for c in COMMANDS)]
    for command, expected in COMMANDS.items():
        began = time.monotonic()
        is_right, said = check(command, expected)
        print(f"{time.monotonic() - began:4.0f} s  agglo {command}", flush=True)
        if not is_right:
            print(said)
            failed.append(command)
    failed += map(str, Path().rglob(".*"))  # no lock or draft is left
    sys.exit(f"Failed, not run or left behind: {failed}" if failed else 0)
