import numpy as np
import pytest
from noted import warns
from references import RANGED_RINGS, printed_wage, ranged_ring, wrapped_gaussian
from scipy.special import i0, i1

import compare
import economy
import particles
from economy import AggloWarning, InputError, Law
from economy.model.law import FIRING, HIRING
from particles.ranged.mesh import sensed_field
from particles.ranged.sensing import F_X, F_Y, SENSED, conditions_at, make_mesh_rules, wrapped
from particles.ranged.stepping import RangedRun


def felt(keys, fractions, employed):
    """For places as fractions of the period."""
    scenario = economy.load("paper", keys)
    rules = make_mesh_rules(scenario, economy.law_of(scenario), 1)
    places = fractions * (rules.mesh.rows, rules.mesh.columns)
    return conditions_at(rules, sensed_field(rules.mesh, places, employed), places, 0.0)


@pytest.mark.parametrize("boxes", [[7], [5, 3], [1, 4]])
@pytest.mark.parametrize("width", [0.23, 0.8, 2.1])
def test_the_mesh_gives_the_direct_sum_over_pairs(boxes, width):
    random, size, scale = np.random.default_rng(1), 1.3, 2
    fractions, employed = random.random((300, 2)), random.random(300) < 0.6
    fractions[:2] = [[0, 0], [1 - 1e-15, 1 - 1e-15]]
    keys = {"space.boxes": boxes, "space.box_size": size, "economy.sensing_range": width}
    found = felt(keys | {"particles.scale": scale, "economy.q": 2}, fractions, employed)

    pairs = fractions[:, None] - fractions[employed]
    (x, by_x), (y, by_y) = [(1.0, 0.0)][: 2 - len(boxes)] + [
        wrapped_gaussian(pairs[..., axis] * count * size, width, count * size)
        for axis, count in zip(range(-len(boxes), 0), boxes, strict=True)
    ]
    l, *slopes = ((part + 0 * y).sum(axis=1) / scale for part in (x * y, by_x * y, x * by_y))
    assert abs(found[SENSED] - l).max() < 1e-3 * l.max()
    w, clear = printed_wage(l), abs(l - 1) > 0.01
    drift = (printed_wage(l + 1e-6) - printed_wage(l - 1e-6)) / 2e-6 * np.array(slopes)
    assert (
        np.linalg.norm((found[[F_X, F_Y]] - drift)[:, clear]) < 0.005 * np.linalg.norm(drift) + 1e-9
    )
    assert found[HIRING] == pytest.approx(np.exp(w - 0.1), rel=0.005)
    true = 0.1 - w + 2 * np.linalg.norm(drift, axis=0)
    assert np.log(found[FIRING])[clear] == pytest.approx(
        true[clear], abs=0.005 * (1 + abs(true).max())
    )


def test_an_agent_senses_itself_only_while_employed_and_is_not_pushed_by_that():
    keys, place = {"economy.sensing_range": 0.5}, np.array([[0.3137, 0.771]])
    alone = felt(keys, place, np.array([True]))[:, 0]
    assert alone[SENSED] == pytest.approx(1 / (2 * np.pi * 0.25), rel=1e-3)
    assert abs(alone[[F_X, F_Y]]).max() < 0.005 * 1.1  # of the most that a neighbour pulls
    assert felt(keys, place, np.array([False]))[SENSED, 0] == 0


def test_a_deposit_that_follows_each_event_equals_one_made_afresh():
    scenario = economy.load("paper", {"space.boxes": [5, 3], "economy.sensing_range": 0.6})
    counts = 30 * economy.start_counts(scenario)
    runs = [RangedRun(scenario, economy.law_of(scenario), counts) for _ in range(2)]
    for run, steps_per_call in zip(runs, (1, 1000), strict=True):
        run.place(np.random.default_rng(0))
        t = 0.0
        while t < 2:
            t = run.advance(t, 2.0, 0.0, steps_per_call, 1)[0]
    assert np.array_equal(runs[0].positions(), runs[1].positions())
    assert not np.array_equal(runs[0].employed, counts[0].ravel())


def test_a_place_stays_on_the_mesh():
    assert [wrapped(place, 8) for place in (-1e-17, 8.0, -0.5, 19.0)] == [0, 0, 7.5, 3]


def distance(keys, true):
    last = particles.simulate(economy.load("paper", keys)).isel(time=-1).mean("replica")
    return np.linalg.norm(np.stack([last.l, last.n]) - true) / np.linalg.norm(true)


@pytest.mark.parametrize("start", RANGED_RINGS)
@pytest.mark.slow
def test_many_particles_reach_the_mean_fields_reference(start):
    keys, true = ranged_ring(*start)
    keys |= {"particles.scale": round(8000 / sum(start)), "particles.replicas": 2}
    assert distance(keys, true) < 0.02
    assert distance(keys | {"economy.sensing_range": 1.2}, true) > 0.02


@pytest.mark.slow
def test_the_step_is_of_second_order():
    keys, true = ranged_ring(3.5, 1.5)
    keys |= {"particles.scale": 40_000, "particles.replicas": 4}
    with pytest.warns(AggloWarning, match="particles.dt"):
        coarse, fine = (distance(keys | {"particles.dt": dt}, true) for dt in (2, 1))
    assert coarse > 3.5 * fine > 0.01


@pytest.mark.slow
def test_the_error_falls_as_the_root_of_the_scale():
    scenario = economy.load("paper", ranged_ring(3.5, 1.5)[0] | {"run.save_every": 1})
    with warns("accuracy.short-fit"):
        found = compare.convergence(scenario, (4, 16, 64, 256, 1024))
    assert float(found.exponent[0]) == pytest.approx(-0.5, abs=0.05)


def test_migrants_gather_where_a_landscape_is_high():
    keys = {"space.boxes": 12, "space.box_size": np.pi / 6, "economy.sensing_range": 3}
    keys |= {"start.kind": "uniform", "start.employed_share": 0, "start.density": 600 / np.pi}
    keys |= {"run.t_end": 400, "run.save_every": 2}
    law = Law(0, 0, 0, diffusion=0.5, landscape=lambda x: 0.5 * np.cos(x))
    n = particles.simulate(economy.load("paper", keys), law=law).n.sel(time=slice(20, None))
    found = float((n * np.cos(n.x)).sum() / n.sum()) / np.sinc(1 / 12)
    assert found == pytest.approx(i1(1) / i0(1), abs=0.01)


def test_agents_that_shock_their_neighbours_get_a_warning():
    keys = {"space.boxes": [4, 4], "economy.sensing_range": 0.2, "run.t_end": 0.3}
    with warns("accuracy.long-steps"):
        particles.simulate(economy.load("paper", keys))
    assert (
        "notes"
        not in particles.simulate(economy.load("paper", keys | {"particles.scale": 100})).attrs
    )


def test_threads_have_no_bearing_and_replicas_differ():
    keys = {"economy.sensing_range": 0.5, "run.t_end": 2, "particles.replicas": 2}
    one, two = (particles.simulate(economy.load("paper", keys), threads=n) for n in (1, 2))
    assert one.identical(two)
    assert not np.array_equal(one.l[0], one.l[1])
    assert np.array_equal(one.l[0, 0], economy.start_counts(economy.load("paper"))[0])


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"particles.method": "exact"}, "paper's algorithm"),
        ({"economy.sensing_range": 1e-6}, "mesh"),
    ],
)
def test_what_cannot_take_a_range_says_why(keys, words):
    with pytest.raises(InputError, match=words):
        particles.simulate(economy.load("paper", {"economy.sensing_range": 0.5} | keys))
