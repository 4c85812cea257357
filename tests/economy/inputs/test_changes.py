import pickle
import warnings

import numpy as np
import pytest
from scipy.special import ndtr

import economy
from economy import InputError
from economy.model.law import fields_of
from economy.model.regional import changed_boxes, region_of
from economy.model.stages import last_stage, stages_of

SMALL = {"space.boxes": [3, 2]}
TABLE = "x,y,minimum_wage\n" + "".join(f"{x},{y},{x - y / 2}\n" for x in range(3) for y in (0, 1))


def load(change, **keys):
    return economy.load("paper", SMALL | {"change.a": change} | keys)


def values(scenario, key):
    return last_stage(scenario).regional.by_box[key]


@pytest.mark.parametrize(
    ("where", "expected"),
    [
        ("x < 4", lambda x, y: x < 4),
        ("2 < x <= 5.5 and not y > 3", lambda x, y: (x > 2) & (x <= 5.5) & (y <= 3)),
        ("x < 2 or x > 8 and y < 5", lambda x, y: (x < 2) | (x > 8) & (y < 5)),
        ("(x < 2 OR x > 8) AND (y ≥ 5)", lambda x, y: ((x < 2) | (x > 8)) & (y >= 5)),
        ("(x - 5)² + (y − 3)^2 < 9", lambda x, y: (x - 5) ** 2 + (y - 3) ** 2 < 9),
        ("abs(X - 5) < 2 && y != 0.5", lambda x, y: (abs(x - 5) < 2) & (y != 0.5)),
        ("floor(x) = 3 || x == y", lambda x, y: (x // 1 == 3) | (x == y)),
        ("x > 4 and log(x - 4) < 1", lambda x, y: (x > 4) & (x < 4 + np.e)),
    ],
)
def test_a_region_is_the_boxes_whose_centres_meet_it(where, expected):
    scenario = load({"where": where, "alpha": 2}, **{"space.boxes": [10, 7]})
    assert np.array_equal(region_of(scenario, "a"), expected(*np.indices((10, 7)) + 0.5))


def test_a_centre_on_the_border_is_not_decided_by_round_off():
    keys = {"space.boxes": 5, "space.box_size": 0.1}  # the second centre is 0.15000000000000002
    inside = [region_of(load({"where": f"x {s} 0.15", "q": 2}, **keys), "a") for s in ("<=", ">")]
    assert [region.sum() for region in inside] == [2, 3]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"where": "x > 40", "q": 2}, "holds in no box.*x = 0.5 to 2.5"),
        ({"where": "x", "q": 2}, "needs a comparison"),
        ({"where": "log(x - 2) < 1", "q": 2}, "not a finite number"),
        ({"where": "__import__('os')", "q": 2}, "cannot be read at '_'"),
        ({"where": "t > 3", "q": 2}, "Use the key at"),
        ({"q": "x < 2"}, "uses a condition as a number"),
        ({"q": "l"}, "uses l, but it may use only x, y, pi"),
        ({"alpha": -1}, "change.a.alpha must be greater than or equal to 0, not -1"),
        ({"beta": "1 - x"}, "change.a.beta must be greater than 0. It is -1.5 at x = 2.5"),
        ({"a1": "1 / (x - 1.5)"}, "must be a finite number. It is inf at x = 1.5"),
        ({"a1": True}, "change.a.a1 must be"),
        ({"at": -1, "q": 2}, "change.a.at must be greater"),
        ({"at": 3}, "sets no parameter"),
        ({"diffusion": 1, "where": "x < 2"}, "only everywhere at once"),
        ({"diffusion": "x"}, "only everywhere at once"),
        ({"sensing_range": 1}, "change.a.sensing_range cannot change"),
        ({"minimum_wag": 1}, "Did you mean minimum_wage"),
        ({"parameters": {"k": 1}}, "Give economy.parameters.k the value"),
        ({"table": {"q": [1, 2, 3]}}, "one value for each box"),
    ],
)
def test_a_bad_change_is_refused_by_its_key(change, message):
    with pytest.raises(InputError, match=message):
        load(change)


def test_a_section_within_a_change_is_not_taken_for_another_change():
    with pytest.raises(InputError, match=r"as in change\.law\.q"):
        economy.load("minimum-wage", {"change.law.economy.q": 2})


def test_a_change_that_cannot_act_warns():
    with pytest.warns(economy.InputWarning, match="at = 6000 is after run.t_end = 5000"):
        load({"at": 6000, "q": 2})
    with pytest.warns(economy.InputWarning, match="change.a.alpha has no effect"):
        load({"alpha": 2}, **{"economy.hiring": 1, "economy.firing": 1})


def test_a_formula_must_hold_with_the_changed_values():
    keys = {"economy.hiring": "k + 1", "economy.parameters.k": 0}
    with pytest.raises(InputError, match=r"negative.*with parameters.k = -2.5"):
        load({"at": 3, "parameters": {"k": "-x"}}, **keys)


def test_changes_apply_by_time_and_then_as_written():
    changes = {"late": {"at": 9, "where": "y < 1", "q": 5}, "b": {"q": "x"}}
    changes["a"] = {"where": "x < 1", "q": 7}
    scenario = economy.load("paper", SMALL | {"change": changes})
    first, second = stages_of(scenario)
    assert (first.start, second.start) == (0, 9)
    assert first.regional.by_box["q"].tolist() == [[7, 7], [1.5, 1.5], [2.5, 2.5]]
    assert second.regional.by_box["q"].tolist() == [[5, 7], [5, 1.5], [5, 2.5]]
    swapped = economy.load("paper", SMALL | {"change": dict(reversed(changes.items()))})
    assert (swapped != scenario, stages_of(swapped)[0].regional.by_box["q"][0, 0]) == (True, 0.5)


def test_a_change_to_the_values_in_force_begins_no_stage():
    scenario = load({"at": 3, "where": "x < 2", "minimum_wage": 0.1, "productivity": "2 + 0 * x"})
    assert len(stages_of(scenario)) == 1
    assert changed_boxes(scenario, 3).sum() == 4


def test_a_table_is_kept_in_the_scenario(tmp_path):
    (table := tmp_path / "regions.csv").write_text(TABLE)
    (path := tmp_path / "s.toml").write_text(
        '[space]\nboxes = [3, 2]\n[change."My Census"]\nAt = 2\nFile = "regions.csv"'
    )
    scenario = economy.load(path)
    assert values(scenario, "minimum_wage").tolist() == [[0, -0.5], [1, 0.5], [2, 1.5]]
    path.write_text(economy.to_toml(scenario))
    assert (economy.load(path), ".table]" in path.read_text()) == (
        scenario,
        False,
    )
    table.write_text(TABLE.replace("1.5", "9"))
    assert economy.load(scenario, {"change.My Census.at": 2}) == scenario
    assert (
        values(economy.load(scenario, {"change.My Census.file": table}), "minimum_wage").max() == 9
    )
    path.write_text(economy.to_toml(scenario))
    assert economy.load(path).change["My Census"].table == scenario.change["My Census"].table


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TABLE.replace("1,1,0.5\n", ""), "box x = 1, y = 1 is missing"),
        (TABLE.replace("minimum_wage", "alpha"), r"alpha must be greater.*regions.csv, it is -0.5"),
        (TABLE.replace("minimum_wage", "min_wage"), "Did you mean minimum_wage"),
        (TABLE.replace("1.5", "n/a"), "line 7: minimum_wage must be a finite number"),
    ],
)
def test_a_bad_table_is_refused(text, message, tmp_path):
    (table := tmp_path / "regions.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        load({"file": str(table)})


def test_a_column_that_is_not_used_is_named(tmp_path):
    (table := tmp_path / "t.csv").write_text("X;Minimum Wage;alpah\n0;0,5;1\n1;0,25;2\n")
    with pytest.warns(economy.InputWarning, match="ignored.*alpah"):
        scenario = load({"file": str(table)}, **{"space.boxes": 2})
    assert values(scenario, "minimum_wage").tolist() == [0.5, 0.25]


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"change": {}},
        {"change.law": {}, "change.start.q": 2},
        {"change.law.where": "", "change.law.minimum_wage": "", "change.law.alpha": 3},
    ],
)
def test_a_preset_adds_nothing_to_a_stored_scenario(keys, tmp_path):
    scenario = economy.load("minimum-wage", keys)
    (path := tmp_path / "s.toml").write_text(economy.to_toml(scenario))
    copies = [economy.load(path), economy.load(scenario), pickle.loads(pickle.dumps(scenario))]
    copies += [economy.Scenario.model_validate_json(scenario.model_dump_json())]
    copies += [scenario.model_copy(update={"run": {"seed": 0}})]
    assert copies == [scenario] * 5
    assert bool(scenario.change) == (keys != {"change": {}})
    assert not scenario.without_changes().change


def test_a_scenario_without_changes_is_stored_as_before():
    assert not {"change", "tracked"} & set(economy.load("paper").model_dump_json().split('"'))


@pytest.mark.parametrize("per_box", [1, 3, 16])
def test_a_sensing_range_smooths_the_values_alike_on_every_lattice(per_box):
    keys = {"space.boxes": [12, 1], "space.box_size": 0.5, "economy.sensing_range": 0.2}
    law = last_stage(load({"where": "2 < x < 3.5", "alpha": 3}, **keys)).law
    x = (np.arange(12 * per_box) + 0.5) * 0.5 / per_box
    expected = 1 + 2 * (ndtr((x - 2) / 0.2) - ndtr((x - 3.5) / 0.2))
    assert pytest.approx(np.tile(expected, (per_box, 1))) == fields_of(law, (x.size, per_box))[1].T


def test_each_box_has_the_law_of_its_own_parameters():
    own = {"economy.production": "A * (l - 3)^k + l^beta", "economy.parameters.k": 2}
    own |= {"economy.hiring": "alpha * (1 + l^m)", "economy.parameters.m": 1, "space.boxes": 3}
    own |= {"economy.q": 0, "economy.productivity": 1e-4, "economy.potential": "w + A"}
    table = {"parameters.k": [2, 3, 2], "parameters.m": [2, 1, 3], "beta": [0.5, 0.6, 0.7]}
    table |= {"productivity": [1e-5, 2e-5, 0], "alpha": [1, 0, 2], "minimum_wage": [0, 1, 2]}
    l = np.array([3.0, 0.0, 5.0])
    regional = last_stage(load({"table": table}, **own)).law.conditions(l)
    for box in range(3):
        with warnings.catch_warnings(action="ignore"):
            plain = economy.load("paper", own | {f"economy.{k}": v[box] for k, v in table.items()})
        expected = economy.law_of(plain).conditions(l)
        for name in ("potential", "hiring", "firing"):
            assert getattr(regional, name)[box] == pytest.approx(getattr(expected, name)[box])
