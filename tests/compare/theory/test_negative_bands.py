import math

import numpy as np
import pytest

import compare
import economy

PAPER = economy.load("paper", {"economy.q": 0})


def test_the_bands_of_the_papers_economy():
    low, high = compare.negative_bands(PAPER, "paper")
    assert low.l == pytest.approx((0.01 / 1.4074674, 1))
    assert high.l == pytest.approx((6.865396, 14.546634), abs=1e-6)
    low, high = compare.negative_bands(PAPER, "consistent")
    assert low.l == pytest.approx((0.01 / 1.02 / 1.4074674, 1))
    assert high.l == pytest.approx((6.864941, 14.549555), abs=1e-6)
    assert high.density == pytest.approx((14.655048, 24.207259), abs=1e-6)


def test_bands_follow_the_reading_and_the_economy():
    def bands(keys, definition="paper"):
        return [band.l for band in compare.negative_bands(economy.load(PAPER, keys), definition)]

    plateau = {"reading.empty_box": "plateau"}
    assert len(bands(plateau)) == 1
    assert bands({"economy.diffusion": 2}) == []
    # Y = 2 l², so l w' = 4 l, which outweighs D = 8 from l = 2 on.
    rising = {"economy.beta": 2, "economy.a1": 0, "economy.a2": 0, "economy.diffusion": 8}
    assert bands(rising) == [pytest.approx((2, math.inf))]
    assert bands(rising, "consistent")[-1][1] == math.inf
    assert bands({**plateau, "reading.drift": "as-printed"})[0][0] == 1
    assert bands({"economy.a2": 0.01})[-1][1] == math.inf  # the wage overflows on the way
    # D_ρ changes sign through its poles too.
    assert len(bands({**plateau, "economy.minimum_wage": 1.5}, "consistent")) == 2


@pytest.mark.parametrize("unit", [1e-6, 1, 1e7])
def test_a_band_is_found_in_any_unit_of_density(unit):
    # Here D_ρ = (D − l φ′) / 2, with l φ′ = 37.5 y / (1 + y) (16 + y), y = (l / s)².
    keys = {"economy.hiring": 1, "economy.firing": 1, "economy.diffusion": 1}
    keys |= {"economy.potential": "5 * log(1 + (l / s)^2) / 4 - 5 * log(1 + (l / s)^2 / 16) / 4"}
    keys |= {"economy.parameters.s": unit, "start.kind": "uniform", "start.density": 3 * unit}
    (band,) = compare.negative_bands(economy.load("paper", keys), "consistent")
    assert np.divide(band.l, unit) ** 2 == pytest.approx(np.sort(np.roots([1, -20.5, 16])))
