import pytest

import compare
import economy
import meanfield
import particles
from compare.observables.settling import late_state

RING = economy.load("centres", {"space.boxes": 5, "economy.q": 0, "run.t_end": 60})


@pytest.mark.parametrize(
    ("keys", "outcome"),
    [
        ({"run.t_end": 600}, "stationary"),
        ({"run.t_end": 20, "run.save_every": 1}, "still changing"),
        ({"run.t_end": 1e-4, "run.save_every": 1e-5}, "cannot tell"),
        ({"run.t_end": 600, "run.save_every": 600}, "cannot tell"),
        # Tiny as yet, but growing.
        (
            {
                "start.kind": "wave",
                "start.amplitude": 1e-9,
                "start.employed_share": "stationary",
                "run.t_end": 25,
                "run.save_every": 1,
            },
            "still changing",
        ),
    ],
)
def test_whether_the_mean_field_has_settled(keys, outcome):
    assert compare.settling(meanfield.solve(economy.load(RING, keys))).outcome == outcome


@pytest.mark.parametrize(
    ("preset", "keys", "outcome"),
    [
        (
            "paper",
            {"run.t_end": 400, "run.save_every": 2, "particles.scale": 20, "particles.replicas": 4},
            "stationary",
        ),
        ("agreement", {"particles.scale": 100}, "still changing"),
        ("paper", {"run.t_end": 200}, "cannot tell"),
    ],
)
def test_whether_the_particles_have_settled(preset, keys, outcome):
    assert compare.settling(particles.simulate(economy.load(preset, keys))).outcome == outcome


def test_the_late_state_does_not_depend_on_where_the_pattern_lies():
    agents = particles.simulate(economy.load(RING, {"particles.replicas": 2}))
    late = late_state(agents)
    assert late.l_by_rank[0] == pytest.approx(agents.l.sel(time=slice(45, 60)).max("x").mean())
    assert (late.l_by_rank == late_state(agents.roll(x=2)).l_by_rank).all()


@pytest.mark.parametrize(("t_end", "outcome"), [(4e3, "still changing"), (2e4, "stationary")])
def test_a_large_n_does_not_hide_that_l_is_still_growing(t_end, outcome):
    # Logistic growth at the rate 0.001, towards l = 1 beside n = 1000.
    keys = {"economy.hiring": "0.001 * l", "economy.firing": 1, "space.boxes": 1}
    keys |= {"start.kind": "uniform", "start.density": 1001, "start.employed_share": 1e-4}
    keys |= {"run.t_end": t_end, "run.save_every": t_end / 16}
    assert compare.settling(meanfield.solve(economy.load("paper", keys))).outcome == outcome


def test_a_law_whose_agents_hardly_ever_switch_is_not_called_stationary():
    keys = {"space.boxes": 4, "start.kind": "uniform", "start.employed_share": 0.9}
    scenario = economy.load("paper", keys | {"run.t_end": 40, "run.save_every": 1})
    for rate, outcome in (1e-5, "cannot tell"), (1, "stationary"):
        law = economy.Law(potential=0, hiring=rate, firing=rate, diffusion=0.2)
        assert compare.settling(meanfield.solve(scenario, law=law)).outcome == outcome
