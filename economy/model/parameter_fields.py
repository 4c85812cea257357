"""A law's regional parameters, as fields on any lattice that a solver uses."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

from economy.arrays import Floats
from economy.model.convolution import Kernel
from economy.model.regional import Values, changed
from economy.model.sensing import SHORTEST, kernel_of
from economy.scenario import Scenario

QUITTING = 0  # the first field is q over its largest value. No formula uses it


@dataclass(frozen=True, eq=False)
class ParameterFields:
    """The parameters that differ between places, after the scenario's `changes`."""

    scenario: Scenario
    changes: tuple[str, ...]
    by_box: Values
    keys: Mapping[str, str] = field(default_factory=dict)  # for each of the law's symbols
    largest_q: float = 0.0

    @property
    def names(self) -> tuple[str, ...]:
        return ("economy.q", *self.keys)

    def on(self, shape: tuple[int, ...], spread: float = 0.0) -> Floats:
        """The fields at the centres of a lattice's sites, stacked in the order of `names`.

        `spread` is a variance that the caller's interpolation will add. It is taken off that of
        the sensing kernel. Do not change the array.
        """
        return _on_lattice(self, shape[0] // self.scenario.space.boxes[0], spread)


@lru_cache(maxsize=8)
def _on_lattice(fields: ParameterFields, per_box: int, spread: float) -> Floats:
    scenario, values = fields.scenario, fields.by_box
    if width := scenario.economy.sensing_range:
        width = math.sqrt(width**2 - spread) / scenario.space.box_size
        values = {
            key: _smoothed(values[key], per_box, kernel_of(scenario), width) for key in values
        }
    elif per_box > 1:
        values = changed(scenario, fields.changes, per_box)
    share = np.ones([boxes * per_box for boxes in scenario.space.boxes])
    if "q" in values and fields.largest_q:
        share = values["q"] / fields.largest_q
    return np.array([share, *(values[key] for key in fields.keys.values())], order="C")


def _smoothed(by_box: Floats, per_box: int, kind: Kernel, width: float) -> Floats:
    """G ∗ a field that is constant in each box, at the centres of the sites. `width` is in boxes.

    It is summed as a Fourier series, and so is the same function of position on every lattice.
    """
    values = by_box
    for axis, boxes in enumerate(by_box.shape):
        sites, most = boxes * per_box, math.ceil(min(SHORTEST / width, 1e3) * boxes / math.tau)
        modes = np.arange(-most, most + 1)
        K = math.tau * modes / boxes
        shift = np.exp(0.5j * K * (1 / per_box - 1))  # from a box's centre to its first site's
        terms = kind.transform((K * width) ** 2, np) * np.sinc(modes / boxes) * shift
        weights = np.zeros(sites, complex)
        np.add.at(weights, modes % sites, terms)  # modes that the lattice cannot tell apart
        waves = np.fft.fft(np.moveaxis(values, axis, -1))[..., np.arange(sites) % boxes]
        values = np.moveaxis(np.fft.ifft(waves * weights).real * per_box, -1, axis)
    return values.clip(by_box.min(), by_box.max())  # round-off must not make a rate negative
