from pathlib import Path

import numpy as np
import pytest
from noted import warns

import compare
import economy
import meanfield
import particles
from economy import AggloWarning, InputError
from economy.formulas.evaluation import value_of
from economy.formulas.parser import parse
from economy.formulas.printing import as_latex, as_text

PAPERS = {
    "economy.hiring": "alpha * exp(w - minimum_wage)",
    "economy.firing": "alpha * exp(minimum_wage - w)",
    "economy.potential": "w",
}
NO_WAGE = {"economy.hiring": "1", "economy.firing": 0.5, "economy.potential": "0.05 * log(1 + l)"}
SHORT = {"space.boxes": [4, 3], "run.t_end": 3, "run.save_every": 1}


@pytest.mark.parametrize("keys", [{}, {"reading.drift": "as-printed", "economy.alpha": 3}])
def test_the_papers_rules_typed_in_are_the_papers(keys):
    own, paper = (economy.load("paper", SHORT | keys | rules) for rules in (PAPERS, {}))
    assert meanfield.solve(own).l.values == pytest.approx(meanfield.solve(paper).l.values)
    assert np.array_equal(particles.simulate(own).l, particles.simulate(paper).l)


@pytest.mark.parametrize("keys", [{}, {"particles.method": "exact"}, {"economy.sensing_range": 1}])
@pytest.mark.slow
def test_constant_rates_give_the_closed_form(keys):
    start = {"start.kind": "uniform", "start.employed_share": 0, "economy.q": 0, "run.t_end": 2}
    scenario = economy.load("paper", SHORT | NO_WAGE | start | keys | {"particles.replicas": 60})
    assert float(meanfield.solve(scenario).employed_share[-1]) == pytest.approx(0.633475, abs=1e-5)
    assert float(particles.simulate(scenario).employed_share[:, -1].mean()) == pytest.approx(
        0.633, abs=0.03
    )


@pytest.mark.parametrize(
    ("key", "text", "words"),
    [
        ("hiring", "1 - l/100", "negative at l = 100"),
        ("hiring", "w - 0.1", "negative at l = 0"),
        ("firing", "(l - 7.3)^2 - 1e-9", "negative at l = 7.29997"),
        ("firing", "1 / (l - 0.25)^2", "not finite at l = 0.25"),
        ("firing", "1 / w", "not finite at l = 0"),
        ("hiring", "exp(2 * l)", "not finite at l = 354.891"),
        ("potential", "log(l)", "not finite at l = 0.*empty box"),
        ("potential", "w + sqrt(40 - l)", "not finite at l = 40"),
        ("potential", "w^101", "exponent 101"),
        ("potential", "w + x", "uses x, but.*let a change set it"),
        ("hiring", "__import__('os')", "cannot be read at '_', character 1"),
        ("hiring", "exp(exp(1000))", "not finite"),
    ],
)
def test_an_unsound_formula_is_refused_with_its_place(key, text, words):
    with pytest.raises(InputError, match=rf"economy\.{key}.*{words}"):
        economy.load("paper", {f"economy.{key}": text})


def test_a_refusal_names_the_line_and_waits_for_the_agents_to_reach_it(tmp_path):
    (path := tmp_path / "s.toml").write_text('[economy]\nq = 0\nhiring = "1 - l/100"\n')
    with pytest.raises(InputError, match="line 3"):
        economy.load(path)
    small = economy.load(path, {"space.boxes": 10, "run.t_end": 1})
    with pytest.raises(InputError, match="negative at l = 100"):
        meanfield.solve(economy.load(small, {"start.density": 11}))


def test_keys_that_no_longer_act_are_pointed_out():
    with warns("input.no-effect", key="economy.alpha"):
        economy.load("paper", NO_WAGE | {"economy.alpha": 2})
    with pytest.raises(InputError, match="no effect"):
        economy.load("paper", NO_WAGE | {"economy.parameters.k": 2})
    keys = {"economy.production": "l^alpha", "economy.parameters.alpha": 0.5, "economy.alpha": 3}
    with pytest.warns(AggloWarning, match="default firing still uses economy.alpha"):
        law = economy.law_of(economy.load("paper", keys | {"economy.hiring": "alpha"}))
    assert law.curve(law.hiring)(4) == 0.5
    assert law.curve(law.firing)(4) == pytest.approx(3 * np.exp(0.1 - 0.25))


def test_the_papers_d_eff_is_not_given_for_another_model(agglo):
    scenario = economy.load("paper", SHORT | NO_WAGE | {"economy.q": 0})
    (state,) = compare.uniform_states(scenario)
    assert state.d_eff_paper is None
    assert state.d_eff_consistent == pytest.approx((0.01 - 0.05 * 10 / 13) / 3)
    (band,) = compare.negative_bands(scenario, "consistent")
    assert band.l == pytest.approx((0.25, np.inf))
    for call in (
        lambda: compare.negative_bands(scenario),
        lambda: compare.effective_diffusion(meanfield.solve(scenario)),
        lambda: meanfield.solve(economy.load(scenario, {"meanfield.equation": "effective"})),
    ):
        with pytest.raises(InputError, match="multiple of w"):
            call()
    Path("s.toml").write_text(economy.to_toml(scenario))
    assert "D_eff (the paper's)" not in agglo("theory", "s.toml").stdout
    assert agglo("compare", "s.toml", "-o", "out", "--no-explain").exit_code == 0
    assert "D<sub>eff</sub>" not in Path("out/report.html").read_text("utf-8")
    assert economy.scenario_of(economy.open_result("out/particles.nc")).economy.firing == "0.5"


def test_hiring_that_vanishes_in_an_empty_box_has_its_states():
    keys = NO_WAGE | {"economy.hiring": "l^2", "economy.firing": "4", "economy.q": 0}
    states = compare.uniform_states(economy.load("paper", keys))  # l + 4 / l = 5
    assert [state.l for state in states] == pytest.approx([0, 1, 4])
    states = compare.uniform_states(economy.load("paper", keys | {"start.density": 3}))
    assert [state.l for state in states] == [0]


def test_a_stationary_state_is_found_whatever_alpha_is():
    keys = NO_WAGE | {"economy.potential": "0.5 * tanh(l / 3)", "economy.diffusion": 0.1}
    keys |= {"economy.q": 0, "space.boxes": 4, "run.t_end": 400, "run.save_every": 400}
    with warns("input.no-effect"):
        scenario = economy.load("paper", keys | {"economy.alpha": 0})
    state = compare.stationary_state(meanfield.solve(scenario))
    assert state.stability == "stable"
    assert state.cells[0] == pytest.approx(2 * state.cells[1], abs=1e-8)


@pytest.mark.parametrize(
    ("text", "latex"),
    [
        ("-l^2 - (a - b)", "-{l}^{2} - \\left(a - b\\right)"),
        ("(-l)^2/(a*b)/2", "\\frac{\\frac{{\\left(-l\\right)}^{2}}{a \\, b}}{2}"),
        ("a*(-b)*2e-7", "a \\, \\left(-b\\right) \\cdot 2 \\cdot 10^{-7}"),
        ("(a^b)^l + a^(-b^l)", "{\\left({a}^{b}\\right)}^{l} + {a}^{-{b}^{l}}"),
        ("exp(a)^2", "{\\left(\\exp\\!\\left(a\\right)\\right)}^{2}"),
        ("a - -λ*my_k", "a - \\left(-\\lambda \\, {\\mathit{my}}_{k}\\right)"),
    ],
)
def test_a_formula_is_printed_as_it_means(text, latex):
    values = {"l": 1.7, "a": 0.3, "b": 2.2, "λ": 5, "my_k": 7}
    assert value_of(parse(as_text(parse(text))), values) == value_of(parse(text), values)
    assert as_latex(parse(text)) == latex
