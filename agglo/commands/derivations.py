"""The commands for checking mathematics: derive and verify."""

import math
import sys
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

import click

from agglo.commands import options
from agglo.commands.outputs import drawn, finish_study, paths_in, show
from agglo.commands.terminal import CHECK_FAILED
from agglo.text.derivations import claims_text, verify_text
from agglo.text.progress import ProgressBars
from compare.derivations.symbolic.wording import derive_latex, derive_text
from economy import InputError, Scenario
from economy.change import require_no_changes
from economy.errors import warn

_FILES = ("verify.json", "diffusion.png")


@click.command(epilog=options.SCENARIO_HELP)
@options.scenario_or_paper
@click.option("--latex", is_flag=True, help="Print the formulas as LaTeX (amsmath).")
@options.as_json
def derive(source: str, settings: list[str], latex: bool, as_json: bool) -> None:
    """Print the model's equations and its linear stability theory.

    Example: agglo derive paper --set 'economy.potential=log(1 + w * l)'
    """
    scenario = options.prepare_run(source, settings, [], force=False)
    import compare

    show(asdict(compare.derive(scenario)), as_json, derive_latex if latex else derive_text)


@click.command(epilog=options.SCENARIO_HELP)
@options.scenario_or_paper
@click.option(
    "--claim",
    "claims",
    metavar="'NAME = FORMULA'",
    multiple=True,
    help="Check your formula for n, d_eff, invariant or growth_rate. May be repeated.",
)
@click.option(
    "--claims",
    "files",
    metavar="FILE",
    type=options.PATH,
    multiple=True,
    help="Check the claims in this file, one per line. May be repeated.",
)
@options.positive(
    "--time-limit", "SECONDS", "Limit the time for the proof of each claim (default 10)."
)
@click.option(
    "--particles",
    is_flag=True,
    help="Measure d_eff in the particles, and test the formulas against it.",
)
@click.option(
    "--densities",
    metavar="D1,D2,...",
    help="With --particles, measure at these total densities (default: about twelve).",
)
@options.output(
    "DIR", f"With --particles, write {' and '.join(_FILES)} to this folder.", required=False
)
@options.as_json
@options.threads
@options.quiet
def verify(
    source: str,
    settings: list[str],
    claims: tuple[str, ...],
    files: tuple[Path, ...],
    time_limit: float | None,
    particles: bool,
    densities: str | None,
    output: Path | None,
    force: bool,
    as_json: bool,
    threads: int | None,
    quiet: bool,
) -> None:
    """Check your own formulas, or the paper's derivations.

    Without --claim, --claims or --particles, it checks each step of the paper.

    The exit status is 1 if one of your claims does not hold, or if a check of agglo's own
    mathematics fails. A flaw in the paper is reported, and the exit status stays 0.

    Example: agglo verify paper --claim 'd_eff = D - l*dw' --particles -o check
    """
    if (densities or output) and not particles:
        raise InputError(
            "--densities and -o apply only with --particles. Add it, or leave them out."
        )
    chosen, paths = _parse_densities(densities), paths_in(output, _FILES)
    scenario = options.prepare_run(source, settings, paths, force)
    require_no_changes(scenario.change, "agglo verify")
    options.check_outputs(paths, force, files)
    if not (claims or files or particles):
        _verify_paper(scenario, as_json)
        return
    from compare.derivations.claims.reading import claims_in, read_claim, require_few

    stated = [read_claim(text, scenario).text for text in claims]
    stated += [text for path in files for text in claims_in(path, scenario)]
    require_few(len(stated), "The command gives")
    import compare
    from compare.derivations.claims.by_particles import judged_by_particles
    from compare.derivations.claims.checking import SECONDS
    from compare.derivations.symbolic.deriving import notes_on_claims

    findings = compare.check_claims(scenario, stated, time_limit or SECONDS)
    summary: dict[str, Any] = {"claims": [finding.summary() for finding in findings]}
    summary["notes"] = notes_on_claims(scenario, [finding.name for finding in findings])
    has_failed = any(finding.outcome != "holds" for finding in findings)
    if particles:
        with ProgressBars(quiet) as progress:
            measured = compare.measured_diffusion(
                scenario, chosen, threads=threads, progress=progress.of("particles")
            )
        summary["particles"] = judged = judged_by_particles(measured, stated)
        has_failed |= bool(judged["formulas"][0]["excluded_at"])
    finish_study(summary, as_json, paths, [drawn(summary.get("particles"))], as_text=claims_text)
    if has_failed:
        sys.exit(CHECK_FAILED)


def _verify_paper(scenario: Scenario, as_json: bool) -> None:
    import compare

    if scenario.economy.own_rules:
        warn(
            "These checks use the paper's drift and rates, not the scenario's. To check a formula "
            "for your own model, give --claim.",
            "model.own-rules",
        )
    rows = compare.verify(scenario)
    finish_study(rows, as_json, as_text=verify_text)
    if any(row.is_own_failure for row in rows):
        sys.exit(CHECK_FAILED)


def _parse_densities(text: str | None) -> list[float] | None:
    if text is None:
        return None
    with suppress(ValueError):
        densities = [float(part) for part in text.split(",")]
        if all(0 < density < math.inf for density in densities):
            return densities
    raise InputError(f"--densities takes numbers above 0, as in 5,14.5,18, not {text!r}.")
