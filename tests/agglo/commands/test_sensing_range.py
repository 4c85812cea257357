import json
from pathlib import Path

import numpy as np
import pytest

import compare
import economy
import meanfield
import particles
from compare.observables.regions import label_regions

RING = ["--set", "economy.sensing_range=0.5", "--set", "space.boxes=6"]


def test_theory_gives_the_fastest_wave(agglo):
    words = "theory", "centres", *RING, "--set", "economy.q=0"
    (state,) = json.loads(agglo(*words, "--json").stdout)["uniform_states"]
    assert (state["fastest_wavenumber"], state["fastest_rate"]) == pytest.approx(
        (2.4795, 0.69212), rel=1e-4
    )
    assert "wavelength 2.534" in agglo(*words).stdout
    plain = json.loads(agglo("theory", "centres", *words[4:], "--json").stdout)
    assert "fastest_rate" not in plain["uniform_states"][0]
    assert any("economy.sensing_range" in note for note in plain["notes"])


@pytest.mark.slow
def test_the_two_solvers_are_one_model_whatever_the_sensing_key_says(agglo):
    keys = "meanfield.sensing=point", "run.t_end=3", "run.save_every=1", "particles.scale=3000"
    agglo("compare", "agreement", *RING, *(w for key in keys for w in ("--set", key)), "-o", "out")
    summary = json.loads(Path("out/summary.json").read_text())
    assert (summary["verdict"], summary["notes"]) == ("agree", [])


def test_d_eff_is_taken_at_the_sensed_l():
    keys = {"space.boxes": 8, "economy.sensing_range": 1.5, "run.t_end": 0.1}
    start = np.tile([[2.0, 18.0], [1, 1]], 4)  # neither is in the negative band, but their mean is
    for solve in (meanfield.solve, particles.simulate):
        result = solve(economy.load("paper", keys), start=start).isel(time=[0])
        assert compare.effective_diffusion(result).d_eff.values == pytest.approx(
            -0.568383, rel=1e-3
        )


@pytest.mark.slow
def test_a_wait_is_as_long_as_frames_show():
    keys = {"space.boxes": 3, "economy.sensing_range": 0.5, "run.save_every": 1, "run.t_end": 400}
    scenario = economy.load("paper", keys | {"particles.replicas": 150})
    has_arrived = particles.simulate(scenario).employed_share <= 0.47
    assert has_arrived.any("time").all()
    times = has_arrived.idxmax("time")
    found = compare.transition(scenario, "employed_share <= 0.47", "plain", workers=1).mean_time
    assert (
        found.low - 3 * times.std() / 150**0.5
        < times.mean()
        < found.high + 3 * times.std() / 150**0.5
    )


@pytest.mark.slow
def test_the_preset_forms_round_centres_in_both_solvers():
    scenario = economy.load("round-centres", {"particles.replicas": 1})
    field, agents = meanfield.solve(scenario), particles.simulate(scenario)
    assert "notes" not in field.attrs
    for l in (field.l[-1], agents.l[0, -1]):
        regions = label_regions(economy.law_of(scenario).sensed(l.values, 0.5) > 12)
        assert 2 <= regions.max() <= 6
        ratios = []
        for number in range(1, regions.max() + 1):
            turns = np.exp(2j * np.pi * np.argwhere(regions == number) / 32)
            spreads = np.linalg.eigvalsh(np.cov(np.angle(turns / turns.mean(axis=0)).T))
            ratios.append((spreads[0] / spreads[1]) ** 0.5)
        assert max(ratios) > 0.9
