"""What the particles of one frame sense, at any points, exactly as the simulation computes it."""

from typing import NamedTuple

import numpy as np

from economy import Law, Scenario
from economy.arrays import Floats
from economy.model.law import FIRING, HIRING
from particles.ranged.mesh import interpolate, sensed_field
from particles.ranged.sensing import SENSED, conditions_at, make_mesh_rules


class Probed(NamedTuple):
    sensed: Floats
    hiring: Floats
    firing: Floats
    fields: Floats  # the law's regional parameters


def probe(scenario: Scenario, law: Law, points: Floats, is_employed: np.ndarray) -> Probed:
    """`points` are by axis and point. The employed particles are those that `is_employed` marks."""
    rules = make_mesh_rules(scenario, law, 1.0)
    mesh, places = rules.mesh, np.zeros((points.shape[1], 2))
    places[:, -len(points) :] = points.T / mesh.spacing
    places = places.clip(0, np.nextafter([mesh.rows, mesh.columns], 0))
    conditions = conditions_at(rules, sensed_field(mesh, places, is_employed), places, 0.0)
    nodes = rules.fields.nodes if rules.fields else np.empty((0, 0, 0))
    fields = np.empty((len(nodes), 3, len(places)))
    for field, values in zip(nodes, fields, strict=True):
        interpolate(mesh, field, places, values)
    return Probed(conditions[SENSED], conditions[HIRING], conditions[FIRING], fields[:, 0])
