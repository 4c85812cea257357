"""Values and formulas that do not come from the code under test."""

import itertools

import numpy as np

READINGS = [
    {"reading.drift": drift, "reading.quitting": quitting, "reading.empty_box": empty_box}
    for drift, quitting, empty_box in itertools.product(
        ["uphill", "as-printed"], ["magnitude", "signed"], ["zero", "plateau"]
    )
]

# A ring of ten boxes under the paper's economy, from an independent solver; good to 2e-4.
RING_START = np.stack(
    [3.5 * (1 + 0.6 * np.cos(2 * np.pi * (np.arange(10) + 0.5) / 10)), np.full(10, 1.5)]
)
_HALF = np.array(
    [[3.8130, 3.6751, 3.4742, 3.2149, 2.9988], [2.0158, 1.8630, 1.6147, 1.2998, 1.0307]]
)
RING_AT_10 = np.concatenate([_HALF, _HALF[:, ::-1]], axis=1)

# k+ = 1, k− = 0.5, D = 0.1, no drift, all unemployed at first; at t = 2.
SQUARED_DISPLACEMENT, UNEMPLOYED_SHARE = 0.217797, 0.366525
# I1(1) / I0(1): the stationary mean of cos x under the frozen wage D cos x.
MEAN_COSINE = 0.446390


def printed_wage(l, empty_box="zero"):
    """Eq. 31 as the paper prints it, with its parameters."""
    l = np.asarray(l, float)
    at = np.maximum(l, 1)
    boost = np.exp(0.06 * at - 0.035 * at**2)
    w = (1 + boost) * 0.7 * at**-0.3 + boost * (0.06 - 0.07 * at) * at**0.7
    return w * np.minimum(l, 1) if empty_box == "zero" else w


def fitted_slope(x, y):
    return np.polyfit(np.log(x), np.log(y), 1)[0]


def last(result, suffix=""):
    """l and n at the end, stacked."""
    return np.stack([result[name + suffix].isel(time=-1) for name in "ln"])
