"""The Python side of the lab, which answers the page's requests one at a time."""

import json
import math
import os
import time
from contextlib import suppress
from typing import Any

from agglo.figures.snapshots import colour_limit
from agglo.live import messages
from agglo.live.controls import CONTROLS, PRESETS, choices_for
from agglo.pages.packing import coarsened, packed_dots, panel_style, shades
from agglo.text.formatting import json_text
from compare.live import RUNNING_KEYS, LiveRun
from compare.observables.positions import in_plane
from compare.theory.summary import diffusion_by_density
from economy import InputError, Scenario, load
from economy.errors import quietly, suggest
from economy.paths import expanded
from particles.position_recorder import MOST_POSITIONS

FRAMES_A_SECOND = 25
_TARGET_SECONDS, _MOST_SECONDS = 0.04, 0.1  # for a frame, and between two replies
_FIRST_STRIDE_DIVISOR = 16  # the first stride after a change is short, in case it is slow
_WAGE = "economy.minimum_wage"
_OWN = ""  # in place of a preset's name, for a scenario that is none


class LabSession:
    def __init__(self, scenario: Scenario, folder: str | os.PathLike[str]) -> None:
        self._given, self._folder = scenario, expanded(folder).absolute()
        is_preset = scenario.preset in PRESETS and scenario == load(scenario.preset)
        self._first_preset = scenario.preset if is_preset else _OWN
        self._stride = self._spent = self._top = 0.0
        self._choose(self._first_preset)

    def setup(self) -> dict[str, Any]:
        """What never changes."""
        sliders = [
            {"key": key, **control._asdict(), "restarts": key not in RUNNING_KEYS}
            for key, control in CONTROLS.items()
        ]
        presets = [[name, f"{name}: {meaning}"] for name, meaning in PRESETS.items()]
        own = [[_OWN, "your scenario"]] if self._first_preset == _OWN else []
        return {"sliders": sliders, "presets": own + presets, "framesASecond": FRAMES_A_SECOND}

    def answer(self, request: dict[str, Any]) -> tuple[dict[str, Any], list[bytes]]:
        """Carry out the request's `actions`, or else advance towards a frame if it `plays`."""
        reply: dict[str, Any] = {"id": request.get("id"), "events": []}
        actions, is_fresh = request.get("actions", []), False
        for action in actions:
            try:
                reply["events"].append(self._act(**action))
            except Exception as error:  # the page must keep working after any error
                reply["failure"] = messages.refusal(error)
        try:
            if actions:
                reply["settings"] = self._settings()
            elif request.get("plays"):
                is_fresh = self._advance(self._speed / FRAMES_A_SECOND)
        except Exception as error:
            reply |= {"failure": messages.pause(self.run, error), "stops": True}
        frame, buffers = self._frame() if actions or is_fresh else ({}, [])
        return json.loads(json_text(reply | frame)), buffers

    def _choose(self, preset: str) -> None:
        if preset not in (*PRESETS, self._first_preset):
            raise InputError(f"The lab has no preset {preset}. {suggest(preset, PRESETS)}")
        self.run, self._preset = LiveRun(load(preset) if preset else self._given), preset
        self._speed = float(f"{2 * self.run.scenario.run.save_every:.3g}")
        speeds = {float(f"{self._speed * 2.0**power:.3g}") for power in range(-6, 5)}
        self._choices = choices_for(self.run) | {"speed": speeds}
        self._usual = self._values()

    def _act(self, do: str, key: str = "", value: Any = 0.0) -> dict[str, Any]:
        run, event = self.run, {"do": do}
        if do == "preset":
            self._choose(value)
            event = {"do": "reset"}
        elif do == "open":
            event = {"do": "reset", "message": self._open(dict(value))}
        elif do == "set":
            event = self._set(key, value)
        elif do == "half":
            run.confine_minimum_wage(bool(value))
            event = {"do": "mark", "label": "left half only" if value else "everywhere"}
        elif do == "reset":
            run.reset()
        elif do == "restart":
            run.restart_field()
            event = {"do": "mark", "label": "restart"}
        elif do == "save":
            event["message"] = messages.saved(run.t, run.save(self._folder))
        elif do != "refresh":
            raise InputError(f"The lab cannot {do!r}.")
        if event["do"] in ("mark", "reset"):
            self._stride = self._spent = 0.0
        return event

    def _open(self, address: dict[str, str]) -> str:
        """Set the lab up as the page's address says. Returns a message on what was left out."""
        self._choose(address.pop("preset", self._first_preset))
        keys = {control.name: key for key, control in CONTROLS.items()}
        failures: dict[str, InputError] = {}
        for names in (list(address), failures):  # a setting may be possible only after a later one
            for name in list(names):
                try:
                    if name == "half":
                        self.run.confine_minimum_wage(address[name] not in ("0", "false", "no"))
                    else:
                        self._set(keys.get(name, name), address[name])
                    failures.pop(name, None)
                except InputError as error:
                    failures[name] = error
        self.run.reset()
        return next((f"Part of the address was left out. {e}" for e in failures.values()), "")

    def _set(self, key: str, given: Any) -> dict[str, Any]:
        """A value from the page's address is text, and may be any number in the slider's range."""
        if key not in self._choices:
            names = ", ".join(control.name for control in CONTROLS.values())
            raise InputError(f"The address may set preset, {names}, half and speed, but not {key}.")
        label, value = CONTROLS[key].label if key in CONTROLS else key, math.nan
        with suppress(ValueError):
            value = float(str(given).replace(",", "."))
        low, high = min(self._choices[key]), max(self._choices[key])
        if not low <= value <= high or (key == "particles.scale" and value % 1):
            kind = "a whole number" if key == "particles.scale" else "a number"
            raise InputError(f"The control {label} takes {kind} from {low:g} to {high:g}.")
        if key == "speed":
            self._speed = value
            return {"do": "pace"}
        self.run.change(key, value)
        is_running = key in RUNNING_KEYS
        return {"do": "mark", "label": f"{label} = {value:g}"} if is_running else {"do": "reset"}

    def _advance(self, wanted: float) -> bool:
        self._stride = min(self._stride or wanted / _FIRST_STRIDE_DIVISOR, wanted)
        began = time.monotonic()
        is_reached = self.run.advance(self._stride, _MOST_SECONDS)
        self._spent += time.monotonic() - began
        if is_reached:
            factor = min(max(_TARGET_SECONDS / max(self._spent, 1e-9), 0.1), 2)
            self._stride, self._spent = max(self._stride * factor, 1e-6 * wanted), 0.0
        return is_reached

    def _values(self) -> dict[str, float]:
        return {key: self.run.value(key) for key in CONTROLS} | {"speed": self._speed}

    def _settings(self) -> dict[str, Any]:
        run, values = self.run, self._values()
        highest, space = max(self._choices["start.density"]), run.scenario.space
        with quietly():  # with the user's own rates, the minimum wage may have no effect
            economies = [load(run.scenario.without_changes(), {_WAGE: values[_WAGE]})]
        economies += [run.scenario.without_changes()] if run.is_confined else []
        diffusion, *others = (diffusion_by_density(one, run.density, highest) for one in economies)
        address: dict[str, Any] = {"preset": self._preset} if self._preset else {}
        for key in (key for key in values if values[key] != self._usual[key]):
            address[CONTROLS[key].name if key in CONTROLS else key] = f"{values[key]:.10g}"
        return {
            "preset": self._preset,
            "values": values,
            "choices": {key: sorted({*self._choices[key], values[key]}) for key in values},
            "border": space.boxes[0] // 2 / space.boxes[0] if run.is_confined else None,
            "address": address | ({"half": 1} if run.is_confined else {}),
            "density": run.density,
            "highest": highest,
            "diffusion": diffusion,
            "otherHalf": others[0]["coefficients"] if others else None,
            "style": panel_style(space.lengths),
        }

    def _frame(self) -> tuple[dict[str, Any], list[bytes]]:
        run = self.run
        cells, dots = coarsened(run.cells), in_plane(run.dots(MOST_POSITIONS))
        needed = max(colour_limit(cells), 1.2 * run.density)
        if not needed <= self._top <= 2 * needed:  # so that the scale seldom moves
            self._top = float(f"{1.2 * needed:.2g}")
        frame = {
            "t": run.t,
            "shares": run.shares,
            "shape": cells.shape[1:],
            "top": self._top,
            "isClipped": bool(cells.max() > self._top),
            "particles": run.particles,
            "notes": messages.notes_on(run),
        }
        return frame, [shades(cells, self._top), packed_dots(dots, run.scenario.space.lengths)]
