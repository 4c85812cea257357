"""What must hold for any valid scenario. The examples are the same in every run."""

import tempfile
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, reject, settings
from hypothesis import strategies as st

import compare
import economy
import meanfield
import particles

pytestmark = pytest.mark.filterwarnings("ignore::economy.AggloWarning")
seeded = settings(derandomize=True, database=None, deadline=None, max_examples=40)


def choice(*values):
    return st.sampled_from(values)


def between(low, high):
    return st.floats(low, high, allow_subnormal=False)


def or_zero(low, high):
    return st.just(0) | between(low, high)


PRODUCTIONS = st.one_of(
    st.fixed_dictionaries(
        {
            "economy.beta": between(0.3, 1),
            "economy.a1": between(-0.1, 0.15),
            "economy.a2": between(-0.1, -0.02),
        }
    ),
    st.fixed_dictionaries(
        {
            "economy.production": choice("A * l^k", "A*log(1 + k*l)", "l^k + A*tanh(l/5 - 1)"),
            "economy.parameters.k": between(0.3, 1),
        }
    ),
)
KEYS = st.fixed_dictionaries(
    {
        "economy.productivity": between(0, 2.5),
        "economy.minimum_wage": between(-0.5, 1),
        "economy.alpha": or_zero(0.1, 5),
        "economy.q": or_zero(0.1, 1),
        "economy.diffusion": or_zero(1e-3, 1),
        "reading.drift": choice("uphill", "as-printed"),
        "reading.quitting": choice("magnitude", "signed"),
        "reading.empty_box": choice("zero", "plateau"),
        "space.boxes": st.lists(st.integers(1, 5), min_size=1, max_size=2),
        "space.box_size": choice(1, 0.7, 2),
        "start.kind": choice("random", "uniform"),
        "start.density": between(1.1, 20),
        "start.employed_share": choice(0, 1) | between(0.01, 1),
        "run.t_end": between(0.1, 1),
        "run.save_every": between(0.1, 1),
        "run.seed": st.integers(0, 2**63 - 1),
        "meanfield.sensing": choice("box", "point"),
        "meanfield.cells_per_box": st.integers(1, 3),
        "particles.method": choice("fast", "exact"),
        "particles.scale": st.integers(1, 3),
        "particles.replicas": st.integers(1, 3),
    }
)
RANGES = st.just({}) | st.fixed_dictionaries(
    {"economy.sensing_range": between(0.6, 8), "particles.method": st.just("fast")}
)
SCENARIOS = st.builds(
    lambda keys, output, sensing: economy.load("paper", keys | output | sensing),
    KEYS,
    PRODUCTIONS,
    RANGES,
)


def solved(scenario, start):
    # The error control may choose other steps for the same field in another order.
    field = meanfield.solve(economy.load(scenario, {"meanfield.tolerance": 1e-9}), start=start)
    return np.stack([field.l_cell[-1], field.n_cell[-1]])


def rough_start(scenario):
    random = np.random.default_rng(scenario.run.seed)
    return scenario.start.density * random.random((2, *scenario.space.boxes))


@seeded
@given(SCENARIOS)
def test_agents_are_conserved_and_nothing_is_negative_or_nan(scenario):
    field, agents = meanfield.solve(scenario), particles.simulate(scenario)
    for l, n in ((field.l_cell, field.n_cell), (agents.l, agents.n)):
        assert (l >= 0).all()
        assert (n >= 0).all()
        mass = (l + n).sum(set(l.dims) - {"time", "replica"}, skipna=False).values
        assert mass == pytest.approx(mass.flat[0], rel=1e-12)
    assert mass.flat[0] * scenario.space.box_area * scenario.particles.scale == pytest.approx(
        agents.particles
    )


@seeded
@given(SCENARIOS, st.integers(1, 4), st.integers(0, 4))
@pytest.mark.slow
def test_a_shift_of_the_start_shifts_the_mean_field(scenario, along_x, along_y):
    start, axes = rough_start(scenario), range(1, 1 + len(scenario.space.boxes))
    boxes = np.array([along_x, along_y][: len(axes)])
    expected = np.roll(solved(scenario, start), boxes * scenario.meanfield.cells_per_box, axes)
    assert solved(scenario, np.roll(start, boxes, axes)) == pytest.approx(expected, 1e-6, 1e-6)


@seeded
@given(SCENARIOS, st.tuples(st.integers(1, 5), st.integers(2, 4)))
@pytest.mark.slow
def test_a_transpose_of_the_start_transposes_the_mean_field(scenario, boxes):
    upright, turned = (economy.load(scenario, {"space.boxes": b}) for b in (boxes, boxes[::-1]))
    start = rough_start(upright)
    expected = solved(upright, start).swapaxes(1, 2)
    assert solved(turned, start.swapaxes(1, 2)) == pytest.approx(expected, 1e-6, 1e-6)


@seeded
@given(SCENARIOS, choice("utf-8", "utf-8-sig", "utf-16", "cp1252"), choice("\n", "\r\n"))
def test_a_scenario_survives_its_file(scenario, encoding, line_end):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "s.toml"
        path.write_text(economy.to_toml(scenario), encoding, newline=line_end)
        assert economy.load(path) == scenario


@settings(seeded, max_examples=16)
@given(SCENARIOS, st.booleans(), between(0.1, 0.9))
@pytest.mark.slow
def test_a_result_survives_its_file_whole_or_in_two_parts(scenario, is_field, part):
    module, solve = (meanfield, meanfield.solve) if is_field else (particles, particles.simulate)
    whole, t_end = solve(scenario), scenario.run.t_end
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "run.nc"
        economy.save_result(whole, path)
        xr.testing.assert_identical(economy.open_result(path), whole)
        module.record(economy.load(scenario, {"run.t_end": part * t_end}), path)
        compare.resume(path, t_end=t_end)
        xr.testing.assert_identical(opened := economy.open_result(path), whole)
    assert economy.scenario_of(opened) == scenario


FORMULAS = st.recursive(
    choice("l", "l", "k", "2", "0.5", "1e-1"),
    lambda part: (
        st.builds("({} {} {})".format, part, choice(*"+-*/"), part)
        | st.builds("{}({})".format, choice("exp", "log", "sqrt", "tanh", "atan", "sin", "-"), part)
        | st.builds("({})^{}".format, part, choice("2", "k", "-1", "3"))
    ),
    max_leaves=6,
)


@settings(seeded, max_examples=80)
@given(FORMULAS)
def test_a_formula_is_refused_or_has_the_slope_of_pythons_reading(text):
    keys = {"economy.parameters": {"k": 0.7}, "space.boxes": 2, "start.density": 2}
    try:
        scenario = economy.load("paper", keys | {"economy.production": text})
    except economy.InputError as error:
        assert "economy.production" in str(error)  # noqa: PT017
        reject()  # Hypothesis fails the test if too few formulas are accepted
    at = np.array([1, 1.7, 3.1])
    names = {**vars(np), "k": 0.7, "l": at + 1e-30j}  # a complex step gives the slope exactly
    slope = np.imag(eval(text.replace("^", "**"), names)) * 1e30
    assert economy.wage(scenario)(at) == pytest.approx(slope, rel=1e-7, abs=1e-9)
