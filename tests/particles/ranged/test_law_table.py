import numpy as np
import pytest

import economy
import particles
from economy.formulas.curves import evaluate
from particles.ranged.law_table import look_up
from particles.ranged.sensing import make_mesh_rules


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"start.density": 4e4, "particles.scale": 300},
        {"economy.hiring": "1 / (1 + exp(3000 * (2.345 - l)))"},
        {"economy.hiring": "2 + sin(400 * l)", "economy.firing": "exp(l / 2)"},
    ],
    ids=str,
)
def test_the_table_follows_jumps_and_ripples_and_its_own_ends(keys):
    scenario = economy.load("paper", keys | {"economy.sensing_range": 0.7})
    rules = make_mesh_rules(scenario, economy.law_of(scenario), 1.0)
    l = np.concatenate([[0], np.geomspace(1e-12, 1e8, 20_000), np.linspace(0.9, 2.5, 20_000)])
    found, true = np.empty((3, l.size)), evaluate(rules.program, l)
    look_up(rules.table, rules.program, l, found)
    np.testing.assert_allclose(found[1:], true[1:], rtol=2e-4)
    np.testing.assert_allclose(found[0], true[0], rtol=2e-4, atol=2e-5)
    assert np.count_nonzero((found != true).any(axis=0)) > 1000  # the table was used


@pytest.mark.slow
def test_the_formulas_of_a_regional_economy_give_what_the_table_does():
    keys = {"economy.sensing_range": 0.7, "particles.scale": 20, "run.t_end": 3}
    slight = {"change.law": {"where": "x < 4", "minimum_wage": 0.1 + 1e-9}}
    table, formulas = (particles.simulate(economy.load("paper", keys | c)) for c in ({}, slight))
    assert np.linalg.norm(table.l - formulas.l) < 0.01 * np.linalg.norm(table.l)
