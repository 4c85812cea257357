"""Checking a user's formula. See docs/reference/claims.md."""

import itertools
import math
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any, Literal, Self

import numpy as np

from compare.derivations.claims import ALWAYS, Claim, read_claim
from compare.derivations.diagnosis import diagnose
from compare.derivations.exact import within
from compare.derivations.judges import PRECISION, WAVENUMBERS, Judge, Probe
from compare.derivations.level_judge import LevelJudge
from compare.derivations.model_formulas import Model, model_of
from compare.derivations.proofs import is_proved
from compare.derivations.sampling import Point, Values, variations
from compare.derivations.wording import claim_words
from economy import NumericalError, Scenario
from economy.arrays import Floats
from economy.display import Block, Listing, Tabled
from economy.errors import require_between
from economy.formulas.parser import Term, parse
from economy.formulas.printing import as_text
from economy.inputs.loading import require_scenario
from economy.inputs.starts import mean_density

SECONDS = 10.0
TRIALS = 24  # sets of parameters, beside the scenario's own
_OWN_SAMPLES, _OTHER_SAMPLES = 100_000, 3000
_LEAST_L, _LEAST_HIGHEST = 1e-3, 100.0
_SLIGHT = 0.01
_TURNING_D = parse("dphi/(1/l + dk_minus/k_minus - dk_plus/k_plus)")  # the invariant turns at l


@dataclass(frozen=True)
class Finding(Tabled):
    """A claim that holds was "proved", or found so "numerically" within `tested`.

    One that does not has a `counter_example`, with the values `at` which it fails, and any
    `diagnosis`. `right` is the right formula, as a claim may state it.
    """

    name: str
    claim: str
    outcome: Literal["holds", "does not hold"]
    method: Literal["proved", "numerically"]
    tested: dict[str, Any]
    right: str
    counter_example: dict[str, Any] | None = None
    diagnosis: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()

    @classmethod
    def _blocks_of(cls, items: Sequence[Self]) -> list[Block]:
        rows = [[f"{k}", one.claim, one.outcome, one.method] for k, one in enumerate(items, 1)]
        grounds = (f"{k}. {' '.join(claim_words(asdict(one)))}" for k, one in enumerate(items, 1))
        return [[["", "claim", "outcome", "how"], *rows], *grounds]


def check_claims(
    scenario: Scenario, claims: str | Iterable[str], seconds: float = SECONDS
) -> list[Finding]:
    """Check claims such as "d_eff = D - l*dw", at q = 0, for all values of the parameters.

    A claim is about `n`, `d_eff`, `invariant` or `growth_rate`, as `derive` gives them. Numbers are
    tried first. If they agree, sympy has so many `seconds` for a proof.
    """
    require_scenario(scenario)
    require_between("The time for a proof", seconds, 0)
    read = [
        read_claim(text, scenario) for text in ([claims] if isinstance(claims, str) else claims)
    ]
    return Listing(_check(scenario, claim, seconds) for claim in read)


def in_symbols(model: Model, claim: Claim) -> Term:
    """The claim's formula, with each parameter and key under the model's name for it."""
    fixed = set(ALWAYS) - ({"K"} if claim.name != "growth_rate" else set())
    names = {name: symbol for name, symbol in model.symbols.items() if name not in fixed}
    return claim.formula.replaced(
        {name: Term("name", name=symbol) for name, symbol in names.items()}
    )


def _check(scenario: Scenario, claim: Claim, seconds: float) -> Finding:
    model, name = model_of(scenario), claim.name
    claimed, random = in_symbols(model, claim), np.random.default_rng(0)
    used = model.names_in(claimed, model.results[name])
    # At q = 0, and with no range unless the scenario has one.
    fixed = {
        model.symbols[key]: 0.0
        for key in ("q", "sensing_range")
        if key not in scenario.economy.parameters
        and (key == "q" or not scenario.economy.sensing_range)
    }
    names = [symbol for symbol in model.values if symbol in used and symbol not in fixed]
    own = model.values | fixed
    trials = [own, *itertools.islice(variations(own, names, random), TRIALS)]
    highest = max(_LEAST_HIGHEST, mean_density(scenario) * math.prod(scenario.space.boxes))
    span = 1.0 if model.uses_wage else _LEAST_L, highest
    tested: dict[str, Any] = {
        "l": list(span),
        "varied": list(names),
        "trials": TRIALS,
        "precision": PRECISION,
    }
    if name == "growth_rate":
        waves = [own | {"K": float(f"{K:.2g}")} for K in np.roll(np.geomspace(*WAVENUMBERS, 9), 5)]
        others = random.permutation(np.geomspace(*WAVENUMBERS, TRIALS))
        trials = waves + [
            values | {"K": float(f"{K:.2g}")} for values, K in zip(trials[1:], others, strict=True)
        ]
        names, tested["K"] = [*names, "K"], list(WAVENUMBERS)

    judge, notes = (LevelJudge if name == "invariant" else Judge)(model, name), []
    if name == "invariant" and not any(next(judge.probes(v, np.array(span)), None) for v in trials):
        turning = Point(model, {**own, "l": np.array([2.5, 6.0, 20.0])}, False).of(_TURNING_D)
        trials += [own | {"D": float(f"{D:.3g}")} for D in turning if abs(D) > 0]
        notes.append(
            f"From l = {span[0]:g} to {span[1]:g} the invariant never takes a value twice, "
            "so there any monotone function of l would do. As algebra, the claim was also tried "
            "at any D for which that is otherwise, even a D below 0."
        )
    finding = Finding(
        name, claim.text, "holds", "numerically", tested, as_text(judge.true), notes=tuple(notes)
    )
    if (fault := _first_fault(judge, claimed, trials, span)) is None:
        has_proof = within(seconds, lambda: is_proved(model, name, claimed))
        notes += [f"No proof was found in {seconds:g} s."] * (has_proof is None)
        return replace(finding, method="proved" if has_proof else "numerically", notes=tuple(notes))

    places = np.geomspace(span[0] * 1.3, 0.4 * _LEAST_HIGHEST, 5).round(3)
    is_own = own.items() <= fault.values.items()
    first = {key: fault.values[key] if is_own else trials[0][key] for key in trials[0]}
    causes = diagnose(judge, claimed, [first, *trials[-3:]], names, places)
    if not (causes or is_own) and fault.values["D"] > 0:
        causes = ["It is right at the scenario's own values, and not at others."]
    example = judge.example(claimed, fault)
    example["at"] = {key: v for key, v in example["at"].items() if key in (*names, "l", "other_l")}
    if name in ("n", "d_eff") and not causes:
        causes = _extent(judge, claimed, fault, span)
    return replace(
        finding, outcome="does not hold", counter_example=example, diagnosis=tuple(causes)
    )


def _first_fault(
    judge: Judge, claimed: Term, trials: list[Values], span: tuple[float, float]
) -> Probe | None:
    """A plain place is preferred, and the scenario's own values."""
    plain, has_tried = np.array([5.0, 10.0, 2.0, 20.0]), False
    for number, values in enumerate(trials):
        l = np.geomspace(*span, _OTHER_SAMPLES if number else _OWN_SAMPLES)
        at = l[[0, -1]] if isinstance(judge, LevelJudge) else plain
        for probes in (judge.probes(values, at), judge.suspects(claimed, values, l)):
            gaps = [(judge.mismatch(claimed, probe), probe) for probe in probes]
            has_tried |= any(gap >= 0 for gap, _ in gaps)
            if faults := [(min(gap, _SLIGHT), probe) for gap, probe in gaps if gap > PRECISION]:
                return max(faults, key=lambda fault: fault[0])[1]
    if not (has_tried or isinstance(judge, LevelJudge)):
        raise NumericalError(
            f"The claim on {judge.name} or the right formula overflows wherever it was tried."
        )
    return None


def _extent(judge: Judge, claimed: Term, fault: Probe, span: tuple[float, float]) -> list[str]:
    """Whether the fault is slight, or confined to a part of the range."""
    at = fault.values["l"]
    near = np.outer([-1, 1], at * np.geomspace(1e-12, 0.1, 45)).ravel()
    l: Floats = np.union1d(np.geomspace(*span, 150), np.clip(at + np.append(near, 0), *span))
    probes = list(judge.probes(fault.values, l))
    gaps = np.nan_to_num([judge.mismatch(claimed, probe) for probe in probes], nan=_SLIGHT)
    wrong = np.flatnonzero(gaps > PRECISION)
    found = [
        f"It is close: with these parameters, it is off by up to {gaps.max():.1e} of the value."
    ] * bool(gaps.max() < _SLIGHT)
    low, high = (
        probes[i].values["l"] for i in (max(wrong[0] - 1, 0), min(wrong[-1] + 1, len(probes) - 1))
    )
    if high < 3 * low and probes[0].values["l"] < 2 * span[0] < high:
        found.append(f"It was seen to be wrong only between l = {low:.6g} and {high:.6g}.")
    return found
