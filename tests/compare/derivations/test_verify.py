import json
from dataclasses import replace

import pytest

import economy
import particles
from agglo.text.derivations import verify_text
from compare import Printed
from compare.derivations.paper import own_checks
from compare.derivations.paper import printed as p
from compare.derivations.paper.paper_checks import check_paper
from economy.model import balance

PRINTED = Printed()


def outcomes(printed=PRINTED, **keys):
    scenario = economy.load("paper", {f"economy.{key}": value for key, value in keys.items()})
    return {row.step: row.outcome for row in check_paper(scenario, printed)}


@pytest.fixture(scope="module")
def as_printed():
    return outcomes()


@pytest.mark.slow
def test_the_papers_flaws_are_findings(agglo):
    done = agglo("verify", "--json")
    assert done.exit_code == 0
    rows = json.loads(done.stdout)["rows"]
    assert {row["outcome"] for row in rows if row["subject"] == "agglo"} == {"holds"}
    flawed = {row["step"]: row for row in rows if row["outcome"] != "holds"}
    krugman = {"14", "16", "18, from 12", "18, one survivor"}
    assert set(flawed) - krugman == {
        "12, periodic",
        "19, in a run",
        "21",
        "22",
        "Y, l → ∞",
        "33",
        "37",
        "39",
    }
    assert set(flawed) >= krugman
    assert flawed["14"]["outcome"] == flawed["18, from 12"]["outcome"] == "holds only if D = 1"
    assert flawed["14"]["finding"] == "fails as checked, and holds if D = 1"
    assert "only if" not in verify_text({"rows": rows})
    assert {step for step in flawed if flawed[step]["outcome"] == "does not hold"} == {"37", "39"}
    assert (flawed["37"]["residual"], flawed["Y, l → ∞"]["residual"]) == (2, 0.5)


@pytest.mark.parametrize(
    ("step", "mistake"),
    [
        ("6", {"eq7": p.hiring * p.n - 2 * p.firing * p.l}),
        ("6", {"eq8": PRINTED.eq8 + p.f.diff(p.x) * p.n}),
        ("8", {"eq34": PRINTED.eq34.subs(p.D, p.D / 2)}),
        ("12", {"eq12": 1 / PRINTED.eq12}),
        ("14", {"eq13": 2 * PRINTED.eq13}),
        ("15", {"eq15": -PRINTED.eq15}),
        ("16", {"eq16": PRINTED.eq16 / p.k_minus}),
        ("17", {"eq17": 1 / PRINTED.eq17}),
        ("18", {"eq18": PRINTED.eq18 * p.wages[0]}),
        ("19", {"eq19": p.firing / p.hiring * p.n}),
        ("21", {"eq21": -PRINTED.eq21}),
        ("22", {"eq23": 2 * p.D - PRINTED.eq23}),
        ("23", {"eq23": 2 * p.D - PRINTED.eq23}),
        ("30", {"eq30": 2 * PRINTED.eq30}),
        ("Y, l → 0", {"eq30": 2 * PRINTED.eq30}),
        ("31", {"eq31": PRINTED.eq31.subs(p.a1 + 2 * p.a2 * p.labour, p.a1 + p.a2 * p.labour)}),
    ],
    ids=lambda value: value if isinstance(value, str) else next(iter(value)),
)
@pytest.mark.slow
def test_a_planted_mistake_flips_its_row(step, mistake, as_printed):
    assert as_printed[step] != "does not hold"
    rows = check_paper(economy.load("paper"), replace(PRINTED, **mistake))
    assert next(row.outcome for row in rows if row.step == step) == "does not hold"


@pytest.mark.slow
def test_corrections_flip_rows_the_other_way():
    chain_rule = p.slope * p.n.diff(p.x) * p.hiring / p.firing / (1 - 2 * p.l * p.slope)
    found = outcomes(replace(PRINTED, eq37=-PRINTED.eq37, eq38=-PRINTED.eq38, eq21=chain_rule))
    assert found["37"] == found["39"] == found["21"] == "holds"


@pytest.mark.slow
def test_outcomes_follow_the_scenario():
    flat = outcomes(a1=0, a2=0, beta=1, q=0)
    assert flat["21"] == flat["33"] == flat["Y, l → ∞"] == "holds"
    assert outcomes(a1=0.6, alpha=1e6)["19, in a run"] == "holds"
    assert outcomes(a2=0.001)["Y, exponent"] == "holds only if a2 < 0"


def test_particles_with_their_rates_swapped_fail(monkeypatch):
    simulate = particles.simulate

    def swapped(scenario):
        law = economy.law_of(scenario)
        return simulate(scenario, law=replace(law, hiring=law.firing, firing=law.hiring))

    monkeypatch.setattr(particles, "simulate", swapped)
    assert [row.is_own_failure for row in own_checks._hiring_and_firing()] == [True, True]


@pytest.mark.slow
def test_a_fault_in_our_own_mathematics_exits_1(agglo, monkeypatch):
    formulas = balance.local_formulas
    # The feedback of l on the rates, halved.
    monkeypatch.setattr(
        balance,
        "local_formulas",
        lambda *law: [f / 2 if i == 3 else f for i, f in enumerate(formulas(*law))],
    )
    done = agglo("verify")
    assert done.exit_code == 1
    own_part = done.stdout.split("agglo's own mathematics")[1]
    assert "linearised eqs. 7-8.\n                    -> does not hold" in own_part
