import numpy as np
import pytest

import compare
import economy
import particles
from compare.stationary.newton import discretise
from compare.stationary.perturbed_runs import perturbed_rate

BASE = {"economy.q": 0, "start.density": 18, "economy.sensing_range": 0.5}


def case(keys=None):
    return economy.load("paper", BASE | (keys or {}))


@pytest.mark.parametrize(
    ("width", "fastest", "rate", "last"),
    [(0.25, 5.016, 1.77169, 11.464), (0.5, 2.479, 0.69212, 5.732), (1, 1.214, 0.22452, 2.866)],
)
def test_the_fastest_wave_and_the_last(width, fastest, rate, last):
    (state,) = compare.uniform_states(case({"economy.sensing_range": width}))
    assert state.fastest_wavenumber == pytest.approx(fastest, abs=1e-3)
    assert state.fastest_rate == pytest.approx(rate, abs=1e-5)
    assert state.last_unstable_wavenumber == pytest.approx(last, abs=1e-3)


@pytest.mark.parametrize("D", [1e-6, 0.3, 3, 0])
def test_the_last_unstable_wave_is_where_the_determinant_vanishes(D):
    scenario = case({"economy.diffusion": D, "economy.productivity": 20, "economy.minimum_wage": 2})
    state = compare.uniform_states(scenario)[1]
    pull = state.l * float(economy.wage(scenario).derivative()(state.l))
    true = np.sqrt(2 * np.log((2 + 1 / D) * pull)) / 0.5 if D else np.inf
    assert state.last_unstable_wavenumber == pytest.approx(true, rel=1e-7)


def test_no_wave_is_fastest_on_a_stable_state_or_without_a_range():
    (stable,) = compare.uniform_states(case({"start.density": 5}))
    assert (stable.fastest_wavenumber, stable.fastest_rate, stable.box.stability) == (
        0,
        0,
        "stable",
    )
    assert compare.uniform_states(case({"economy.sensing_range": 0}))[0].fastest_rate is None


@pytest.mark.parametrize("q", [0, 1])
def test_without_diffusion_the_shortest_waves_never_decay(q):
    keys = {"start.density": 5, "economy.q": q, "economy.diffusion": 0, "space.boxes": 10}
    (state,) = compare.uniform_states(case(keys))
    assert (state.box.stability, state.box.growth_rate) == ("neutral", 0)


def test_the_leading_mode_is_the_best_of_all_that_fit():
    scenario = case({"space.boxes": [10, 7]})
    (state,) = compare.uniform_states(scenario)
    waves = 2 * np.pi * np.indices((12, 12)).reshape(2, -1).T / (10, 7)
    assert state.box.rate == pytest.approx(compare.dispersion(scenario, state.l, waves).real.max())


@pytest.mark.parametrize(
    ("keys", "mode"),
    [
        ({}, 8),
        ({"start.density": 5, "economy.sensing_range": 0.3}, 5),
        ({"economy.sensing_range": 4, "economy.diffusion": 0.002}, 1),
        ({"economy.q": 3, "reading.quitting": "signed", "economy.alpha": 4}, 3),
        ({"reading.drift": "as-printed", "start.density": 4, "economy.diffusion": 0.2}, 2),
    ],
)
def test_the_mean_field_has_the_predicted_rate(keys, mode):
    scenario = case({"space.boxes": 10, "meanfield.cells_per_box": 48} | keys)
    true = compare.dispersion(
        scenario, compare.uniform_states(scenario)[0].l, 2 * np.pi * mode / 10
    )
    assert compare.measured_rate(scenario, mode) == pytest.approx(true[0], rel=0.003)


@pytest.mark.parametrize("width", [0.5, 1])
@pytest.mark.slow
def test_the_particles_have_the_predicted_rate(width):
    keys = {"economy.sensing_range": width, "space.boxes": 10, "space.box_size": width / 2}
    (state,) = compare.uniform_states(case(keys))
    true = compare.dispersion(case(keys), state.l, 2 * np.pi / (5 * width))[0].real
    keys |= {"start.kind": "wave", "start.amplitude": 0.02, "start.employed_share": "stationary"}
    keys |= {"run.t_end": 2 + 1.2 / true, "run.save_every": 2, "particles.replicas": 4}
    keys["particles.scale"] = round(2500 / width)
    l = particles.simulate(case(keys)).l.mean("replica")
    wave = (l * np.cos(2 * np.pi * l.x / (5 * width))).sum("x")
    assert float(np.log(wave[-1] / wave[1])) / 1.2 == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("q", [8, 80])
def test_the_kink_is_the_solvers_and_the_lattice_adds_no_growth(q):
    scenario = case(
        {"start.density": 5, "economy.q": q, "space.boxes": 5, "meanfield.cells_per_box": 16}
    )
    (state,) = compare.uniform_states(scenario)
    u, growth = np.repeat([state.l, state.n], 80), state.box
    true = perturbed_rate(discretise(scenario), u, np.array([], int), 50.0, growth.rate)
    assert growth.stability == "stable"
    assert abs(growth.growth_rate - true.value) < growth.growth_error + true.error


def test_the_phase_diagram_ends_where_the_longest_wave_is_too_short():
    edge = 2.866 * 10 / (2 * np.pi)
    values = {"start.density": [5, 18], "economy.sensing_range": [0.99 * edge, 1.01 * edge]}
    assert compare.phase_diagram(case(), values).stable_states.values.tolist() == [[1, 1], [0, 1]]


def test_a_wide_range_has_the_noise_of_independent_agents_and_one_box_has_its_own():
    keys = {"start.density": 5, "economy.sensing_range": 9, "particles.scale": 8}
    one = compare.refined_mean_field(case(keys | {"space.boxes": 1}))
    plain = compare.refined_mean_field(case(keys | {"space.boxes": 1, "economy.sensing_range": 0}))
    assert float(one.inverse_term) == pytest.approx(float(plain.inverse_term))
    assert one.count_variance.values == pytest.approx(plain.count_variance.values)
    wide = compare.linear_noise(case(keys | {"space.boxes": 6}))
    assert wide.structure_factor.sel(field="l").values == pytest.approx(3.4816464 / 8)


@pytest.mark.slow
@pytest.mark.parametrize("q", [0, 3])
def test_particles_have_the_predicted_shift_and_noise(q):
    keys = {"start.density": 5, "space.boxes": 4, "economy.q": q, "economy.diffusion": 0.1}
    keys |= {"economy.sensing_range": 0.4, "particles.replicas": 32}
    found = compare.measured_noise(case(keys), [8], 1200, refined=True).sel(scale=8)
    shift = found.employed_share - found.meanfield_share
    predicted = float(found.predicted_share - found.meanfield_share)
    assert abs(float(shift[0]) - predicted) < 0.15 * abs(predicted) + float(shift[2] - shift[0])
    assert abs(predicted) > 2 * float(shift[2] - shift[0])
    assert found.count_variance.sel(estimate="value").values == pytest.approx(1, abs=0.04)
