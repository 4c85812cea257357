"""The program's entry, and the list of its commands."""

import os
from typing import Any

import click

from agglo.commands import (
    compare,
    derivations,
    effect,
    init,
    krugman,
    lab,
    lesson,
    plot,
    solvers,
    states,
    studies,
    sweep,
    theory,
    transition,
)
from agglo.commands.streams import guard_streams
from agglo.commands.terminal import reporting_failures, treat_as_ctrl_c
from agglo.lesson import two_cores

_BY_PURPOSE = {
    "Set up and run a scenario": (
        init.init,
        solvers.meanfield,
        solvers.particles,
        solvers.resume,
        sweep.sweep,
        effect.effect,
        plot.plot,
    ),
    "Compare the particles with the mean field": (
        compare.compare,
        lab.lab,
        studies.converge,
        studies.noise,
        transition.transition,
        studies.calibrate,
    ),
    "Check the theory and the paper": (
        theory.theory,
        states.states,
        theory.stationary,
        derivations.derive,
        derivations.verify,
        studies.replicate,
    ),
    "Teach the Krugman limit": (lesson.lesson, krugman.krugman),
}


class _Commands(click.Group):
    def invoke(self, ctx: click.Context) -> Any:
        with reporting_failures():
            return super().invoke(ctx)

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        for purpose, commands in _BY_PURPOSE.items():
            with formatter.section(purpose):
                formatter.write_dl([(f"{c.name:<10}", c.get_short_help_str(120)) for c in commands])


@click.group(
    cls=_Commands,
    commands=[command for commands in _BY_PURPOSE.values() for command in commands],
    context_settings={"help_option_names": ["-h", "--help"]},
)
@click.version_option(package_name="agglo")
def main() -> None:
    """Schweitzer's model of migration and agglomeration, as particles and as a mean-field PDE.

    \b
    To begin:
      agglo compare paper -o out       then open out/report.html
      agglo init mine.toml             write a scenario of your own to edit
      agglo sweep --help               run a grid of parameter values

    \b
    Exit status: 0 done, 1 a check failed, 2 bad input,
    3 a solver failed, 130 interrupted.
    """


def start() -> None:
    """The program's entry. `main` can also be called from within another program."""
    # Unless told, OpenBLAS starts a thread for each core of the node, whatever --threads says, and
    # reserves memory for each. On a large node that alone can exceed a job's limits.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    two_cores.is_allowed = True
    treat_as_ctrl_c()
    guard_streams()
    with reporting_failures():  # --help is written before any command is invoked
        main(prog_name="agglo")
