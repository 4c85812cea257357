"""A scenario as a sequence of stages, in each of which one economy is in force."""

import math
from bisect import bisect_right
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import groupby

import numpy as np

from economy.change import value_in, with_values
from economy.formulas.curves import Curve
from economy.model.law import Law
from economy.model.parameter_fields import ParameterFields
from economy.model.regional import Values, changed, in_order_of_time
from economy.model.schweitzer import key_of, law_for, law_of, make_law, production
from economy.scenario import Economy, Scenario


@dataclass(frozen=True, eq=False)
class Stage:
    """The economy from the time `start` until the next stage.

    `scenario` has no changes, and holds the values in force. For a key that is regional, it holds
    the median, or for q the maximum. `regional` has those keys' values by box.
    """

    start: float
    scenario: Scenario
    regional: ParameterFields | None = None
    given: Law | None = None  # a caller's law, in place of the scenario's

    @cached_property
    def output(self) -> Curve:
        """The production function. Its parameters are among the law's."""
        return production(self.scenario, self._varying)

    @cached_property
    def law(self) -> Law:
        if not self.regional:
            return self.given or law_of(self.scenario)
        law, economy = make_law(self.scenario, self.output, self._varying), self.scenario.economy
        keys = {symbol: key_of(symbol, economy) for symbol in law.parameters}
        keys = {symbol: key for symbol, key in keys.items() if key in self.regional.by_box}
        return replace(law, _fields=replace(self.regional, keys=keys, largest_q=economy.q))

    def extremes(self) -> Iterator[Scenario]:
        """The economies of the boxes in which a regional key is lowest or highest."""
        values = self.regional.by_box if self.regional else {}
        for box in sorted({box for v in values.values() for box in (v.argmin(), v.argmax())}):
            yield _with(self.scenario, {key: values[key].flat[box] for key in values})

    @property
    def _varying(self) -> frozenset[str]:
        economy, keys = self.scenario.economy, self.regional.by_box if self.regional else {}
        return frozenset(n for n in economy.rule_values if key_of(f"rule.{n}", economy) in keys)


def stages_of(scenario: Scenario, law: Law | None = None) -> tuple[Stage, ...]:
    """The stages in order, from t = 0. A change that alters no value begins none."""
    if law is not None:
        return (Stage(0.0, scenario, given=law_for(scenario, law)),)
    return _stages(scenario) if scenario.change else (Stage(0.0, scenario),)


def number_at(stages: Sequence[Stage], t: float) -> int:
    """The index of the stage that is in force at t. At the time of a change, it is the new one."""
    return max(bisect_right(stages, t, key=lambda stage: stage.start) - 1, 0)


def end_of(stages: Sequence[Stage], number: int) -> float:
    return stages[number + 1].start if number + 1 < len(stages) else math.inf


def stage_at(scenario: Scenario, t: float) -> Stage:
    return (stages := stages_of(scenario))[number_at(stages, t)]


def last_stage(scenario: Scenario) -> Stage:
    """The stage after the last change that the run reaches."""
    return stage_at(scenario, scenario.run.t_end)


def first_difference(one: Scenario, other: Scenario) -> float:
    """The time from which two scenarios with the same [economy] differ, or infinity."""

    def values(scenario: Scenario, t: float) -> Values:
        names = [name for name in in_order_of_time(scenario) if scenario.change[name].at <= t]
        return changed(scenario, names, _cells_that_count(scenario))

    for t in sorted({stage.start for scenario in (one, other) for stage in stages_of(scenario)}):
        if _differ(one.economy, values(one, t), values(other, t)):
            return t
    return math.inf


def _cells_that_count(scenario: Scenario) -> int:
    """Under point sensing, a formula may vary between cells even if it does not between boxes."""
    return scenario.meanfield.cells_per_box if scenario.sensing == "point" else 1


def _differ(economy: Economy, one: Values, other: Values) -> bool:
    usual = {key: value_in(economy, key) for key in {*one, *other}}
    return any(np.any(one.get(key, usual[key]) != other.get(key, usual[key])) for key in usual)


@lru_cache(maxsize=16)
def _stages(scenario: Scenario) -> tuple[Stage, ...]:
    plain = scenario.without_changes()
    cells = _cells_that_count(scenario)
    stages, done = [Stage(0.0, plain)], tuple[str, ...]()
    by_box: Values = {}
    by_site: Values = {}
    for start, group in groupby(in_order_of_time(scenario), lambda name: scenario.change[name].at):
        names, before = tuple(group), by_site
        by_box, done = changed(scenario, names, 1, by_box), done + names
        by_site = changed(scenario, names, cells, by_site) if cells > 1 else by_box
        if not _differ(plain.economy, before, by_site):
            continue
        regional = {
            key: by_box[key] for key in by_box if np.ptp(by_site[key]) or np.ptp(by_box[key])
        }
        typical = {
            key: np.quantile(values, 1 if key == "q" else 0.5, method="nearest")
            for key, values in by_site.items()
        }
        fields = ParameterFields(scenario, done, regional) if regional else None
        stages[len(stages) if start else 0 :] = [Stage(start, _with(plain, typical), fields)]
    return tuple(stages)


def _with(scenario: Scenario, values: Mapping[str, float]) -> Scenario:
    return scenario.model_copy(update={"economy": with_values(scenario.economy, values)})
