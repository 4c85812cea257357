import numpy as np
import pytest

import economy
from agglo.text.verdict import visible_difference
from compare.observables.appearance import appearance
from economy.storage.results import make_result

X = np.indices((10, 10))[0]
EVEN, VOID, WAVE = np.full((10, 10), 4.0), 4.0 * (X > 2), 20 + 15 * np.cos(X * np.pi / 5)


@pytest.mark.parametrize(
    ("field", "expected", "words"),
    [
        (EVEN, VOID, "the particles have an empty area, 3"),
        (VOID, 5 * EVEN, "the mean field has an empty area, 30% of the domain"),
        (EVEN, EVEN, "little more than by chance"),
        (EVEN / 20, EVEN / 20, "little more than by chance"),
        (EVEN / 4, EVEN / 4, "little more than by chance"),
        (EVEN / 4, 3.0 * (X > 5), "the particles have an empty area, 6"),
        (WAVE, np.roll(WAVE, 2, 0) + WAVE / 3, "partly in the same places"),
        (5 * EVEN, WAVE, "gathered in clusters"),
        (WAVE, WAVE, "about the same places"),
        (WAVE, np.roll(WAVE, 4, 0), "in different places"),
        (WAVE, 5 * EVEN, "little beyond noise"),
    ],
)
def test_the_visible_difference_is_named(field, expected, words):
    scenario, counts = economy.load("paper"), np.random.default_rng(0).poisson(expected) * 1.0
    results = [
        make_result(scenario, solver, l, l + 1, times=[0])
        for solver, l in (("meanfield", field[None]), ("particles", counts[None, None]))
    ]
    assert words in visible_difference(appearance(*results), 1)
