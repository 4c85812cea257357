"""Check a user's formula numerically, then try to prove it. See docs/reference/claims.md."""

import itertools
import math
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any, Literal, Self

import numpy as np
import xarray as xr

from compare.derivations.claims.by_particles import (
    MEASURABLE,
    compared_and_excluded,
    require_measurement_of,
)
from compare.derivations.claims.comparators import PRECISION, Comparator, Sample
from compare.derivations.claims.diagnosis import diagnose, diagnose_sensing
from compare.derivations.claims.invariant_comparator import InvariantComparator
from compare.derivations.claims.nonlocal_comparator import NonlocalComparator
from compare.derivations.claims.proofs import is_proved
from compare.derivations.claims.reading import Claim, in_symbols, read_claim
from compare.derivations.claims.wording import claim_words
from compare.derivations.symbolic.exact import within
from compare.derivations.symbolic.model_formulas import SENSED, model_of
from compare.derivations.symbolic.sampling import RATIO, Point, Values, variations
from economy import NumericalError, Scenario, law_of
from economy.arrays import Floats
from economy.display import Block, Listing, Tabled
from economy.errors import require_between
from economy.formulas.parser import Term, parse
from economy.formulas.printing import as_text
from economy.inputs.loading import ScenarioLike, as_homogeneous
from economy.inputs.starts import mean_density
from economy.model.balance import Balance
from economy.model.sensing import sensing_of
from economy.notes import Note, Notes

SECONDS = 10.0
TRIALS = 24  # random sets of parameters, tried after the scenario's own
# How many values of l are scanned, for the scenario's parameters and for each random set.
_OWN_SAMPLES, _OTHER_SAMPLES = 100_000, 3000
_LEAST_L, _LEAST_HIGHEST = 1e-3, 100.0  # in units of `_unit_of_l`
_WAVENUMBERS = (0.01, 100.0)  # both in the scenario's units and per box or sensing range
_RATIOS = (1.5, 0.6, 4.0, 0.3)  # of the sensed l to the local one
_PLACES = ("l", SENSED, "other_l", f"other_{SENSED}")
_SMALL_ERROR = 0.01  # relative
# The D for which the invariant has an extremum at l.
_TURNING_D = parse("dphi/(1/l + dk_minus/k_minus - dk_plus/k_plus)")


@dataclass(frozen=True)
class Finding(Tabled):
    """The outcome of checking one claim.

    Attributes
    ----------
    name : str
        The quantity claimed: "n", "d_eff", "growth_rate" or "invariant".
    claim : str
        The text of the claim.
    outcome : str
        "holds" or "does not hold". The particles have no influence on it.
    method : str
        "proved" if sympy proved the claim, and otherwise "numerically".
    tested : dict
        The scope of the numerical test: the ranges `l` and, for a growth rate, `K`; the parameters
        that were `varied`; the number of random `trials`; the relative `precision`; and whether the
        model `uses_wage`.
    right : str
        The correct formula, in the syntax of a claim.
    counter_example : dict or None
        For a claim that does not hold: the values `at` which it fails, and the `claimed` and `true`
        values there. For an invariant, these two are pairs, at `l` and at `other_l`.
    diagnosis : tuple of str
        Likely mistakes, such as a wrong sign. It may be empty.
    notes : tuple of Note
        Caveats.
    compared_at : tuple of float or None
        The total densities at which the particles gave a reliable measurement. It is None without
        `measured`, and for a claim on `n` or `invariant`.
    excluded_at : tuple of float or None
        Those of `compared_at` at which the measurement excludes the claim.
    """

    name: str
    claim: str
    outcome: Literal["holds", "does not hold"]
    method: Literal["proved", "numerically"]
    tested: dict[str, Any]
    right: str
    counter_example: dict[str, Any] | None = None
    diagnosis: tuple[str, ...] = ()
    notes: tuple[Note, ...] = ()
    compared_at: tuple[float, ...] | None = None
    excluded_at: tuple[float, ...] | None = None

    def summary(self) -> dict[str, Any]:
        """Return the finding as a dictionary for JSON.

        Returns
        -------
        dict
            The attributes by name, without `compared_at` and `excluded_at` if they are None.
        """
        absent = ("compared_at", "excluded_at") if self.compared_at is None else ()
        return {key: value for key, value in asdict(self).items() if key not in absent}

    @classmethod
    def _blocks_of(cls, items: Sequence[Self]) -> list[Block]:
        rows = [
            [
                f"{k}",
                one.claim,
                one.outcome,
                one.method if one.outcome == "holds" else "counter-example",
            ]
            for k, one in enumerate(items, 1)
        ]
        details = (
            f"{k}. {words}" for k, one in enumerate(items, 1) for words in claim_words(asdict(one))
        )
        return [[["", "claim", "outcome", "how it was decided"], *rows], *details]


def check_claims(
    scenario: ScenarioLike,
    claims: str | Iterable[str],
    seconds: float = SECONDS,
    *,
    measured: xr.Dataset | None = None,
) -> list[Finding]:
    """Check your own formulas against those that follow from the model, at q = 0.

    Each claim is first compared with the correct formula numerically, to a relative 1e-9, over a
    range of l and for 25 sets of parameters. If the numbers agree, sympy tries to prove it. A claim
    must hold for all values of the parameters, so write their names and not their values.

    Parameters
    ----------
    scenario
        A `Scenario`, the name of a preset, or the path of a scenario file.
    claims
        One or more strings "NAME = FORMULA". NAME is `n`, `d_eff`, `growth_rate` or `invariant`,
        as defined in `derive`. A formula may use `l`, `D`, the wage `w`, its slope `dw`, the rates
        `k_plus` and `k_minus`, and the other names in the manual's "Derivations and claims".
    seconds
        The time limit for the proof of each claim.
    measured
        A result of `measured_diffusion` for the same model. Each claim on `d_eff` or `growth_rate`
        is then also compared with the particles. They exclude it at a density if it is further from
        the measured value than twice the half-width of the measurement's interval.

    Returns
    -------
    list of Finding
        One for each claim, with its `outcome` ("holds" or "does not hold"), the `method`, the
        `right` formula, and any `counter_example` and `diagnosis`. With `measured`, `excluded_at`
        has the densities at which the particles exclude the claim. The list prints as a table.

    Raises
    ------
    InputError
        If a claim cannot be parsed, a rate is 0 everywhere, or `measured` is for another model.
    NumericalError
        If the claim or the correct formula overflows at every point that is tried.

    See Also
    --------
    derive : The correct formulas.
    verify : Check the paper's derivations.

    Examples
    --------
    >>> import agglo
    >>> claims = ["n = l*k_minus/k_plus", "d_eff = D - l*dw"]
    >>> for finding in agglo.check_claims("paper", claims):
    ...     print(finding.name, finding.outcome)
    n holds
    d_eff does not hold
    >>> finding.right
    'k_minus*(D - (1 + 2*D)*l*dw)/(k_plus + k_minus*(1 - 2*l*dw))'
    """
    scenario = as_homogeneous(scenario, "The check of claims")
    require_between("The time for a proof", seconds, 0)
    if measured is not None:
        require_measurement_of(scenario, measured)
    read = [
        read_claim(text, scenario) for text in ([claims] if isinstance(claims, str) else claims)
    ]
    return Listing(
        _with_particles(_check(scenario, claim, seconds), claim, measured) for claim in read
    )


def _with_particles(finding: Finding, claim: Claim, measured: xr.Dataset | None) -> Finding:
    if measured is None or claim.name not in MEASURABLE:
        return finding
    compared_at, excluded_at = compared_and_excluded(measured, claim)
    return replace(finding, compared_at=compared_at, excluded_at=excluded_at)


def _check(scenario: Scenario, claim: Claim, seconds: float) -> Finding:
    model, name = model_of(scenario), claim.name
    claimed, random = in_symbols(model, claim), np.random.default_rng(0)
    used = model.names_in(claimed, model.results[name])
    # Claims are for q = 0. The sensing range stays 0 unless the scenario has one.
    fixed = {
        model.symbols[key]: 0.0
        for key in ("q", "sensing_range")
        if key not in scenario.economy.parameters
        and (key == "q" or not scenario.economy.sensing_range)
    }
    names = [symbol for symbol in model.values if symbol in used and symbol not in fixed]
    own = model.values | fixed
    unit, length = _unit_of_l(scenario), sensing_of(scenario).length
    highest = max(_LEAST_HIGHEST * unit, mean_density(scenario) * math.prod(scenario.space.boxes))
    # l goes up to all agents in one box. Without a wage it also goes far below the steady states.
    span = unit if model.uses_wage else _least_l(scenario, unit), highest
    others = variations(model, own, names, np.geomspace(*span, 200), random)
    trials = [own, *itertools.islice(others, TRIALS)]
    tested: dict[str, Any] = {
        "l": list(span),
        "uses_wage": model.uses_wage,
        "varied": list(names),
        "trials": TRIALS,
        "precision": PRECISION,
    }
    K_range = _WAVENUMBERS[0] / max(length, 1), _WAVENUMBERS[1] / min(length, 1)
    if name == "growth_rate":
        own_trials = [own | {"K": float(f"{K:.2g}")} for K in np.roll(np.geomspace(*K_range, 9), 5)]
        mixed = random.permutation(np.geomspace(*K_range, TRIALS))
        trials = own_trials + [
            values | {"K": float(f"{K:.2g}")} for values, K in zip(trials[1:], mixed, strict=True)
        ]
        names, tested["K"] = [*names, "K"], list(K_range)
    is_nonlocal = model.is_nonlocal and name in ("n", "invariant")
    if is_nonlocal:  # the sensed l varies independently of the local l
        ratios = itertools.chain([1.0], itertools.cycle(_RATIOS))
        trials = [
            values | {RATIO: r} for values, r in zip([own, own, *trials], ratios, strict=False)
        ]

    kind = (
        Comparator
        if name != "invariant"
        else NonlocalComparator
        if is_nonlocal
        else InvariantComparator
    )
    comparator, notes = kind(model, name, unit, K_range), Notes()
    if kind is InvariantComparator and not any(
        next(comparator.samples(v, np.array(span)), None) for v in trials
    ):
        turning = Point(model, {**own, "l": unit * np.array([2.5, 6, 20])}, False).of(_TURNING_D)
        trials += [own | {"D": float(f"{D:.3g}")} for D in turning if abs(D) > 0]
        notes.add(
            f"From l = {span[0]:g} to {span[1]:g} the invariant is monotone in l, so any "
            "monotone function of l would pass. The claim was therefore also tested, as algebra "
            "only, at values of D for which the invariant is not monotone, even a D below 0.",
            "model.monotone-invariant",
        )
    scope = _point_sensing_notes(scenario, name)
    finding = Finding(name, claim.text, "holds", "numerically", tested, as_text(comparator.true))
    if (failure := _first_mismatch(comparator, claimed, trials, span)) is None:
        has_proof = within(seconds, lambda: is_proved(model, name, claimed))
        if has_proof is None:
            notes.add(
                f"No proof was found in {seconds:g} s. A longer time limit may give one.",
                "accuracy.no-proof",
                seconds=seconds,
            )
        method: Literal["proved", "numerically"] = "proved" if has_proof else "numerically"
        return replace(finding, method=method, notes=(*notes, *scope))

    places = unit * np.geomspace(1.3 * (1 if model.uses_wage else _LEAST_L), 40, 5).round(3)
    is_own = own.items() <= failure.values.items()
    first = {key: failure.values[key] if is_own else trials[0][key] for key in trials[0]}
    diagnosis = diagnose_sensing(comparator, claimed, trials, places) if is_nonlocal else []
    diagnosis = diagnosis or diagnose(comparator, claimed, [first, *trials[-3:]], names, places)
    if not (diagnosis or is_own) and failure.values["D"] > 0:
        diagnosis = ["The claim is right for the scenario's parameter values, but not for others."]
    example = comparator.example(claimed, failure)
    at = example["at"] | ({SENSED: float(failure.points[0][SENSED])} if is_nonlocal else {})
    example["at"] = {key: value for key, value in at.items() if key in (*names, *_PLACES)}
    if name in ("n", "d_eff") and not diagnosis:
        diagnosis = _describe_extent(comparator, claimed, failure, span)
    return replace(
        finding,
        outcome="does not hold",
        counter_example=example,
        diagnosis=tuple(diagnosis),
        notes=(*notes, *scope),
    )


def _unit_of_l(scenario: Scenario) -> float:
    """A typical size of l: `reading.empty_below`, or at most 1 if the model has no wage."""
    if scenario.economy.uses_wage:
        return scenario.reading.empty_below
    return min(1.0, 10.0 ** math.floor(math.log10(mean_density(scenario))))


def _least_l(scenario: Scenario, unit: float) -> float:
    """A lower end for l, well below every homogeneous steady state."""
    levels = Balance(law_of(scenario)).employment(mean_density(scenario))
    least = levels[levels > 1e-9 * unit].min(initial=unit)
    return float(min(_LEAST_L * unit, 10.0 ** math.floor(math.log10(least / 10))))


def _point_sensing_notes(scenario: Scenario, name: str) -> list[Note]:
    """A note if the claim is checked for point sensing and the scenario uses box sensing."""
    if not sensing_of(scenario).has_boxes or name not in ("invariant", "growth_rate"):
        return []
    if name == "growth_rate":
        return [
            Note(
                "The claim was checked for point sensing (eqs. 7-8 as written). The scenario uses "
                "box sensing, whose growth rates differ at short wavelengths. Run agglo theory to "
                "get those rates.",
                "model.point-sensing",
            )
        ]
    return [
        Note(
            "The claim was checked for point sensing (eqs. 7-8 as written). The scenario uses box "
            "sensing, under which the invariant is not constant in a steady state.",
            "model.point-sensing",
        )
    ]


def _first_mismatch(
    comparator: Comparator, claimed: Term, trials: list[Values], span: tuple[float, float]
) -> Sample | None:
    """A counter-example, if any. Round values of l and the scenario's parameters come first."""
    round_places, has_tried = comparator.unit * np.array([5.0, 10.0, 2.0, 20.0]), False
    for number, values in enumerate(trials):
        # The sensed l sets the wage, so keep the sensed l within the span.
        l = np.geomspace(*span, _OTHER_SAMPLES if number else _OWN_SAMPLES) / values.get(RATIO, 1)
        at = l[[0, -1]] if type(comparator) is InvariantComparator else round_places
        for samples in (
            comparator.samples(values, at),
            comparator.worst_samples(claimed, values, l),
        ):
            gaps = [(comparator.mismatch(claimed, sample), sample) for sample in samples]
            has_tried |= any(gap >= 0 for gap, _ in gaps)
            if failures := [
                (min(gap, _SMALL_ERROR), sample) for gap, sample in gaps if gap > PRECISION
            ]:
                return max(failures, key=lambda failure: failure[0])[1]
    if not (has_tried or isinstance(comparator, InvariantComparator)):
        raise NumericalError(
            f"The claim on {comparator.name} cannot be checked: the claim or the correct formula "
            "overflows at every point that was tried."
        )
    return None


def _describe_extent(
    comparator: Comparator, claimed: Term, failure: Sample, span: tuple[float, float]
) -> list[str]:
    """Remarks if the error is small, or confined to a narrow range of l."""
    at = failure.values["l"]
    near = np.outer([-1, 1], at * np.geomspace(1e-12, 0.1, 45)).ravel()
    l: Floats = np.union1d(np.geomspace(*span, 150), np.clip(at + np.append(near, 0), *span))
    samples = list(comparator.samples(failure.values, l))
    gaps = np.nan_to_num(
        [comparator.mismatch(claimed, sample) for sample in samples], nan=_SMALL_ERROR
    )
    wrong = np.flatnonzero(gaps > PRECISION)
    remarks = (
        [f"For these parameters, the relative error of the claim is at most {gaps.max():.1e}."]
        if gaps.max() < _SMALL_ERROR
        else []
    )
    low, high = (
        samples[i].values["l"] for i in (max(wrong[0] - 1, 0), min(wrong[-1] + 1, len(samples) - 1))
    )
    if high < 3 * low and samples[0].values["l"] < 2 * span[0] < high:
        remarks.append(f"The claim was seen to fail only between l = {low:.6g} and {high:.6g}.")
    return remarks
