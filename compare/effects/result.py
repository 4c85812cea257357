"""The effect of a scenario's changes, as tables and as JSON."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from compare.effects.estimates import OF_BASELINE, OF_EFFECT, QUANTITIES
from compare.intervals import CONFIDENCE, Estimate
from compare.verdict.agreement import combined_verdict, finite_or_none
from compare.verdict.wording import listed
from economy import Scenario
from economy.display import Block, Result
from economy.model.regional import describe_changes
from economy.notes import Note

SOLVERS = ("meanfield", "particles")
AREAS = {"total": "in total", "inside": "inside the region", "outside": "outside the region"}
_WHY_INCONCLUSIVE = (
    'Many effects are compared at once, so the verdict "differ" needs a wider interval than the '
    "one shown. A row can be inconclusive although the mean field lies outside its 95% interval."
)


@dataclass(frozen=True, repr=False)
class Effect(Result):
    """The effect of a scenario's changes: each quantity with them, minus the same without them.

    Its datasets have the variables `employed_share`, `employed` and `agents` (numbers of agents),
    `mean_wage` (of the employed) and `output`. The dimension `area` has "total", and unless the
    changes cover the whole domain, "inside" and "outside". The dimension `estimate` has "value",
    and the "low" and "high" ends of a 95% interval, which are NaN for the mean field.

    Attributes
    ----------
    scenario
        The scenario with its changes, and with the number of replicas that was run.
    changes
        The names of the changes whose effect this is. Any others are part of the baseline too.
    by_time
        The effects, by solver, area, time and estimate.
    late
        The mean effects over the times in `window`, by solver, area and estimate.
    window
        The first and last time of that mean: the last quarter of the run, after the last change.
    levels
        The quantities themselves, by case ("baseline" or "policy"), solver, area and time. For the
        particles they are means over the replicas.
    verdicts
        By area, whether the solvers "agree" on each late effect, "differ", or the test is
        "inconclusive".
    first_difference
        The first saved time at which the solvers differ on any effect, or None.
    region
        Which boxes are inside the changed region.
    baseline, policy
        The results without and with the changes, each a dict with "meanfield" and "particles".
    notes
        Caveats on the effects and on the runs.
    """

    scenario: Scenario
    changes: tuple[str, ...]
    by_time: xr.Dataset
    late: xr.Dataset
    window: tuple[float, float]
    levels: xr.Dataset
    verdicts: xr.Dataset
    first_difference: float | None
    region: xr.DataArray
    baseline: dict[str, xr.Dataset]
    policy: dict[str, xr.Dataset]
    notes: tuple[Note, ...]

    study = "effect"

    @property
    def verdict(self) -> str:
        """Whether the solvers "agree" on all effects, "differ" on any, or it is "inconclusive"."""
        if self.first_difference is not None:
            return "differ"
        return combined_verdict(self.verdicts.to_dataarray().to_numpy().ravel().tolist())

    @property
    def reason(self) -> str:
        """The grounds for the verdict, in a few sentences."""
        tolerance = f"{OF_EFFECT:.0%} of the effect or {OF_BASELINE:.1%} of the baseline"
        if self.verdict == "agree":
            return f"The mean field and the particles agree on every effect, within {tolerance}."
        names = [QUANTITIES[str(n)] for n, v in self.verdicts.items() if (v == self.verdict).any()]
        if self.verdict == "inconclusive":
            return (
                "The mean field and the particles were not shown to disagree. But the effect on "
                f"{listed(names)} is too uncertain to say that they agree within {tolerance}. More "
                "particles.replicas or a longer run would narrow the intervals."
            )
        what = f"the effect on {listed(names)}" if names else "the course of the effect"
        since = self.first_difference
        return (
            f"The mean field and the particles disagree about {what}"
            f"{'' if since is None else f', first at t = {since:g}'}. The mean field is the "
            f"limit of many particles per agent, and these runs have particles.scale = "
            f"{self.scenario.particles.scale}. agglo compare looks for the cause."
        )

    def summary(self) -> dict[str, Any]:
        """Collect the numbers that `agglo effect --json` prints.

        Returns
        -------
        dict
            The verdict, the late effects in `effects` by area, quantity and solver, and the effects
            at each of the `times` in `by_time`.
        """
        cells = {str(area): list(QUANTITIES) for area in self.late.area.to_numpy()}
        return {
            "verdict": self.verdict,
            "reason": self.reason,
            "confidence": CONFIDENCE,
            "replicas": self.scenario.particles.replicas,
            "changes": list(self.changes),
            "window": list(self.window),
            "first_difference": self.first_difference,
            "boxes_inside": int(self.region.sum()),
            "effects": {a: {name: self._late(a, name) for name in cells[a]} for a in cells},
            "times": self.by_time.time.to_numpy().tolist(),
            "by_time": {a: {name: self._course(a, name) for name in cells[a]} for a in cells},
            "notes": list(self.notes),
            "scenario": self.scenario.model_dump(mode="json"),
        }

    def to_dataframe(self) -> pd.DataFrame:
        """List the effects over time, as `agglo effect` writes them to effect.csv.

        Returns
        -------
        pandas.DataFrame
            A row for each `quantity`, `area`, `solver` and `time`, with the `baseline`, the
            `policy`, their difference `value`, and its interval from `low` to `high`.
        """
        levels, effects = (part.to_dataarray("quantity") for part in (self.levels, self.by_time))
        columns = levels.to_dataset("case").assign(effects.to_dataset("estimate"))
        return columns.to_dataframe(["quantity", "area", "solver", "time"]).reset_index()

    def _late(self, area: str, name: str) -> dict[str, Any]:
        levels = self.levels[name].sel(area=area, time=slice(*self.window)).mean("time")
        cell: dict[str, Any] = {"verdict": str(self.verdicts[name].sel(area=area).item())}
        for solver in SOLVERS:
            effect = self.late[name].sel(area=area, solver=solver).to_numpy().tolist()
            before, after = levels.sel(solver=solver).to_numpy().tolist()
            cell[solver] = {"baseline": before, "policy": after, **Estimate(*effect)._asdict()}
        return finite_or_none(cell)

    def _course(self, area: str, name: str) -> dict[str, Any]:
        values = self.by_time[name].sel(area=area).transpose(..., "time").to_numpy()
        field, agents = np.where(np.isfinite(values), values, None).tolist()  # type: ignore[call-overload]
        return {"meanfield": {"value": field[0]}, "particles": Estimate(*agents)._asdict()}

    def _blocks(self) -> list[Block]:
        rows = [["", "mean field:", "", "particles:", "", "", ""]]
        rows.append(["", "baseline", "effect", "baseline", "effect", "95% interval", "solvers"])
        for area in map(str, self.late.area.to_numpy()):
            rows.append([area.upper(), *[""] * 6])
            for name, label in QUANTITIES.items():
                if (area, name) != ("total", "agents"):
                    rows.append([label, *_columns(self._late(area, name), name)])
        first, last = self.window
        count = self.by_time.time.sel(time=slice(first, last)).size
        frames = "the one saved frame" if count == 1 else f"the {count} saved frames"
        boxes = f"{int(self.region.sum())} of the {self.region.size} boxes"
        return [
            f"{self.verdict}: {self.reason}",
            *describe_changes(self.scenario, self.changes),
            f"The effect is the value with the changes minus the baseline without them. These are "
            f"means over {frames} from t = {first:g} to {last:g}, with "
            f"{self.scenario.particles.replicas} replicas. The changed region has {boxes}. "
            "pp means percentage points.",
            rows,
            *(
                [_WHY_INCONCLUSIVE]
                if (self.verdicts.to_dataarray() == "inconclusive").any()
                else []
            ),
            *(f"Note: {note}" for note in self.notes),
        ]


def _columns(cell: dict[str, Any], name: str) -> list[str]:
    factor, units = (100, ("%", " pp")) if name == "employed_share" else (1, ("", ""))

    def text(value: float | None, form: str, unit: str = "") -> str:
        return "undefined" if value is None else f"{factor * value:{form}}{unit}"

    field, agents = (
        [text(cell[s]["baseline"], ".4g", units[0]), text(cell[s]["value"], "+z.3g", units[1])]
        for s in SOLVERS
    )
    low, high = (text(cell["particles"][end], "+z.3g") for end in ("low", "high"))
    return [*field, *agents, low if low == "undefined" else f"{low} to {high}", cell["verdict"]]
