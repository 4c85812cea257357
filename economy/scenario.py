"""The scenario's keys, with their ranges and their defaults, which are the paper's values."""

import json
import math
import tomllib
from collections.abc import Collection, Mapping
from contextlib import suppress
from decimal import Decimal
from functools import cache
from importlib.resources import files
from typing import Annotated, Any, Literal, get_args

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    ValidationInfo,
    field_validator,
    model_validator,
)

from economy.change import (
    CHANGES,
    MOST_CHANGES,
    Change,
    Changes,
    ChangesByName,
    check_change,
    split_key,
)
from economy.display import Block, Displayed
from economy.errors import InputError, warn
from economy.formulas.parser import FUNCTIONS, NAME, parse
from economy.formulas.spelling import plain_choice, plain_letters, plain_names
from economy.formulas.starred_wage import with_minimum_wage, with_products
from economy.sections import (
    NUMBER,
    Count,
    Parameters,
    Real,
    Section,
    Whole,
    by_plain_name,
    merged,
    per_axis,
    to_python,
)

Preset = Literal[
    "paper",
    "paper-as-printed",
    "centres",
    "agreement",
    "paper-second-stage",
    "round-centres",
    "paper-fitted",
    "minimum-wage",
]
SensingName = Literal["box", "point", "range"]
PRESETS: tuple[str, ...] = get_args(Preset)
FIT_CAVEAT = (
    "The mobility and D are a fit to the paper's results, and are not the paper's values. The "
    "mobility weakens both the drift and the quitting."
)
# The names that a formula may use without a value of its own, and the keys that they stand for.
PAPER_NAMES = {"A": "productivity", "beta": "beta", "a1": "a1", "a2": "a2"}
# The keys for the user's potential and rates, and the built-in names that their formulas may use.
RULES = ("potential", "hiring", "firing")
RULE_NAMES = PAPER_NAMES | {"D": "diffusion"}
RULE_NAMES |= {key: key for key in ("productivity", "diffusion", "alpha", "minimum_wage")}
PARAMETERS = "economy.parameters."
_USE_A_CHANGE = (
    "but this formula cannot depend on position or time. Use a parameter there, such as k, and "
    "let a change set it: in [change.NAME], parameters.k may be a formula in x and y, and at is "
    "the time from which it holds"
)


@cache
def preset_values(preset: str) -> dict[str, Any]:
    """The tables of a preset's file. Do not change them."""
    return tomllib.loads((files("economy") / "presets" / f"{preset}.toml").read_text("utf-8"))


def _normalised_formula(key: str, text: str, parameters: Collection[str], is_stored: bool) -> str:
    """The formula as it is stored: with plain letters, and with every w* resolved."""
    built_in = RULE_NAMES if key in RULES else PAPER_NAMES
    text = plain_names(text, [*parameters, *built_in, "pi"])
    if key not in RULES:  # in a production function, w is an ordinary name
        return with_products(text)
    if is_stored and (product := with_products(text)) != text:
        warn(
            f'This stored scenario has economy.{key} = "{text}". Its results were computed with '
            f'w* as the wage times what follows, so it is read as "{product}". If the minimum '
            "wage was meant, run the scenario again.",
            "input.stored-formula",
            key=key,
        )
        return product
    parse(text)  # so that an error points into the text as it was given
    return with_minimum_wage(text)


class Economy(Section):
    """The model. Output is Y = (A/2) (1 + exp(a1 l + a2 l^2)) l^beta, and the wage is w = Y'."""

    productivity: Real = Field(default=2.0, ge=0)
    """A, the factor that scales output"""
    beta: Real = Field(default=0.7, gt=0)
    """the exponent of labour in Y"""
    a1: Real = 0.06
    """the linear coefficient of cooperation in Y"""
    a2: Real = -0.035
    """the quadratic coefficient of cooperation in Y"""
    minimum_wage: Real = 0.1
    """w*, the wage at which the hiring and firing rates are equal
    where there is no drift"""
    alpha: Real = Field(default=1.0, ge=0)
    """the rate constant of hiring and firing"""
    q: Real = Field(default=1.0, ge=0)
    """quitting: the firing rate has the factor exp(q |f|), for the drift f"""
    diffusion: Real = Field(default=0.01, ge=0)
    """D, the diffusion coefficient of the unemployed"""
    sensing_range: Real = Field(default=0.0, ge=0, le=1e12)
    """nonlocal sensing: the standard deviation of a Gaussian over which
    agents average l. 0 turns it off, as in the paper"""
    production: str = ""
    """your own Y, as a formula in l, such as "A * l^0.7".
    If empty, it is the Y above"""
    hiring: str = ""
    """your own hiring rate k+, as a formula in l and the wage w.
    If empty, it is alpha * exp(w - minimum_wage)"""
    firing: str = ""
    """your own firing rate k-, before the factor exp(q |f|).
    If empty, it is alpha * exp(minimum_wage - w)"""
    potential: str = ""
    """your own potential, whose gradient is the drift f. If empty, it is w"""
    parameters: Annotated[dict[str, Real], AfterValidator(Parameters)] = Parameters()
    """values for the names in your formulas, such as { k = 3 }.
    A, beta, a1 and a2 already have the values above"""

    _omitted_at_default = ("sensing_range", "production", *RULES, "parameters")

    @property
    def formula_values(self) -> Parameters:
        """The value of every name other than l that a production function may use."""
        papers = {name: getattr(self, key) for name, key in PAPER_NAMES.items()}
        return Parameters({"pi": math.pi, **papers, **self.parameters})

    @property
    def rule_values(self) -> Parameters:
        """The value of every name other than l and w that the potential and the rates may use."""
        own = {name: getattr(self, key) for name, key in RULE_NAMES.items()}
        return Parameters({"pi": math.pi, **own, **self.parameters})

    @property
    def own_rules(self) -> dict[str, str]:
        """The user's formulas for the potential and the rates, by key."""
        return {key: getattr(self, key) for key in RULES if getattr(self, key)}

    @property
    def has_d_eff(self) -> bool:
        """Whether the paper's D_eff applies: the rates are its own, and the drift is μ ∇w."""
        potential = parse(self.potential or "w")
        is_multiple = "w" in potential.names and potential.is_linear_in("w", {"l", "w"})
        return is_multiple and not (self.hiring or self.firing)

    @property
    def uses_wage(self) -> bool:
        return any(not (text := getattr(self, key)) or "w" in parse(text).names for key in RULES)

    @model_validator(mode="before")
    @classmethod
    def _read_formulas(cls, given: Any, info: ValidationInfo) -> Any:
        """Normalise the formulas. JSON is a stored scenario, whose meaning must not change."""
        if not isinstance(given, Mapping):
            return given
        values, names = dict(given), {}
        if isinstance(values.get("parameters"), Mapping):
            names = values["parameters"] = by_plain_name(values["parameters"])
        for key in ("production", *RULES):
            if isinstance(text := values.get(key), str) and text.strip():
                with suppress(InputError):  # it is raised again below, for its own key
                    values[key] = _normalised_formula(key, text.strip(), names, info.mode == "json")
        return values

    @field_validator("production", *RULES, mode="before")
    @classmethod
    def _check_syntax(cls, given: Any, info: ValidationInfo) -> Any:
        is_formula = isinstance(given, str) and not NUMBER.fullmatch(given.strip())
        if (
            info.field_name in RULES
            and not is_formula
            and type(number := to_python(given)) in (int, float)
        ):
            given = repr(number)  # a constant rate needs no quotes
        if isinstance(given, str) and (given := given.strip()):
            try:
                parse(plain_names(given, ()))
            except InputError as error:
                raise ValueError(f"economy.{info.field_name} {error}") from None
        return given

    @field_validator("parameters")
    @classmethod
    def _check_names(cls, given: Parameters) -> Parameters:
        for name in given:
            if not NAME.fullmatch(name) or name in ("l", *FUNCTIONS):
                raise ValueError(
                    f"economy.parameters cannot have the name {name!r}. A name is a letter, then "
                    "letters, digits or _, and is neither l nor a function"
                )
        return given

    @model_validator(mode="after")
    def _check_values(self) -> "Economy":
        for key, text in {"production": self.production, **self.own_rules}.items():
            names = parse(text).names if text else set()
            known = {"w", *self.rule_values} if key in RULES else {*self.formula_values}
            for name in sorted(names - {"l", *known}):
                hint = {
                    "e": " For Euler's number, write exp(1).",
                    "l": " Employment is a lower-case l.",
                }
                if name.lower() in ("x", "y", "t"):
                    raise ValueError(f"economy.{key} uses {name}, {_USE_A_CHANGE}")
                if key in RULES and name in ("n", "dw"):
                    hint[name] = " The only variables are l and w."
                raise ValueError(
                    f"economy.{key} uses {name}, which has no value.{hint.get(name.lower(), '')} "
                    f"To make it a constant, set {PARAMETERS}{name}"
                )
            if key in RULES and "w" in names & self.parameters.keys():
                raise ValueError(
                    f"economy.{key} uses w, which is the wage and cannot also be a parameter. "
                    f"Rename {PARAMETERS}w"
                )
        return self


class Reading(Section):
    """How to interpret three ambiguous passages of the paper."""

    drift: Literal["uphill", "as-printed"] = "uphill"
    """uphill: the unemployed drift towards higher wages
    as-printed: towards lower wages, with the sign of eq. 37"""
    quitting: Literal["magnitude", "signed"] = "magnitude"
    """the exponent in the factor for quitting
    magnitude: q |f|. signed: q (f_x + f_y)"""
    empty_box: Literal["zero", "plateau"] = "zero"
    """the wage where l is less than empty_below
    zero: it falls linearly to 0 at l = 0. plateau: it is constant"""
    empty_below: Real = Field(default=1.0, gt=0)
    """the l below which empty_box sets the wage, in place of Y'"""

    _omitted_at_default = ("empty_below",)


class Space(Section):
    """The domain: a row or a rectangle of boxes, with periodic boundaries."""

    boxes: Annotated[tuple[Count, ...], BeforeValidator(per_axis)] = Field(
        default=(10, 10), min_length=1, max_length=2
    )
    """the number of boxes along x and y. One number gives one dimension"""
    box_size: Real = Field(default=1.0, ge=1e-6, le=1e6)
    """the side length of a box"""

    @property
    def axes(self) -> tuple[str, ...]:
        return ("x", "y")[: len(self.boxes)]

    @property
    def lengths(self) -> list[float]:
        return [boxes * self.box_size for boxes in self.boxes]

    @property
    def box_area(self) -> float:
        """A box's area, or its length on a ring."""
        return self.box_size ** len(self.boxes)

    @property
    def area(self) -> float:
        return math.prod(self.boxes) * self.box_area


class Start(Section):
    """The initial condition."""

    kind: Literal["random", "uniform", "wave", "file", "blocks"] = "random"
    """random, uniform, wave, blocks or file"""
    density: Real = Field(default=5.0, gt=0)
    """the mean of l + n, in agents per unit area or length"""
    employed_share: Annotated[Real, Field(ge=0, le=1)] | Literal["stationary"] = 0.5
    """the fraction of agents who are employed, from 0 to 1,
    or "stationary" for that of the homogeneous steady state"""
    amplitude: Real = Field(default=0.1, ge=-1, le=1)
    """for wave: the amplitude of the cosine, relative to the mean"""
    mode: Annotated[tuple[Whole, ...], BeforeValidator(per_axis)] = Field(
        default=(1, 0), min_length=1, max_length=2
    )
    """for wave: the number of periods along x and y"""
    file: str = ""
    """for file: a result, or a table with the columns x, y, l and n.
    The path is relative to this file"""
    blocks: Count = Field(default=3, le=10_000)
    """for blocks: the number of squares in which all agents begin"""
    block_side: Count = 2
    """for blocks: the side of each square, in boxes"""

    def _omitted(self) -> tuple[str, ...]:
        return () if self.kind == "blocks" else ("blocks", "block_side")


class Run(Section):
    """The duration of the run, its saved frames and its seed."""

    t_end: Real = Field(default=5000.0, gt=0)
    """the end time. A run begins at 0"""
    save_every: Real = Field(default=25.0, gt=0)
    """the time between saved frames. 0 and t_end are always saved"""
    seed: Whole = Field(default=0, ge=0)
    """the random seed for the initial condition and for every replica"""
    max_steps: Count = 100_000_000
    """a solver stops with an error if it expects to need more steps"""

    @property
    def times(self) -> list[float]:
        """The times of the saved frames."""
        return [self.time_of(frame) for frame in range(self.frames)]

    @property
    def frames(self) -> int:
        return max(1, math.ceil(self.t_end / self.save_every * (1 - 1e-12))) + 1

    @property
    def ends_on_grid(self) -> bool:
        """Whether `t_end` is a multiple of `save_every`, so that a longer run has a frame there."""
        return self._on_grid(self.frames - 1) == self.t_end

    def time_of(self, frame: int) -> float:
        return self._on_grid(frame) if frame < self.frames - 1 else self.t_end

    def _on_grid(self, frame: int) -> float:
        # In decimals, so that the third frame of 0.1 is at 0.3 and can be selected as such.
        return float(frame * Decimal(repr(self.save_every)))


class Meanfield(Section):
    """The mean field: the finite-volume solver for the PDE."""

    equation: Literal["full", "effective", "effective-consistent"] = "full"
    """full: the equations for l and n (the paper's eqs. 7-8)
    effective: the paper's effective diffusion equation (eq. 22)
    effective-consistent: the limit of fast hiring and firing"""
    sensing: Literal["box", "point"] = "box"
    """which l sets the wage, if economy.sensing_range is 0
    box: the mean in the box, as for the particles
    point: the value in each grid cell"""
    cells_per_box: Count = 8
    """the number of grid cells along the side of a box"""
    tolerance: Real = Field(default=1e-6, ge=1e-13, le=1e-2)
    """the relative error allowed in one time step"""
    accuracy: Real = Field(default=0.0, ge=0, lt=1)
    """a target for the relative error of the box averages. The solver
    refines its grid to meet it. 0 keeps the grid of cells_per_box"""

    _omitted_at_default = ("accuracy",)

    @property
    def senses_points(self) -> bool:
        """Whether l is sensed at points. The reduced equations always sense it so."""
        return self.sensing == "point" or self.equation != "full"

    @property
    def label(self) -> str:
        return f"{self.sensing} sensing" if self.equation == "full" else f"{self.equation} equation"


class Particles(Section):
    """The particles: the stochastic simulation."""

    method: Literal["fast", "exact"] = "fast"
    """fast: many events per time step, with a small bias
    exact: the paper's algorithm, with one event per step"""
    scale: Count = 1
    """M, the number of particles per agent. The paper has 1"""
    replicas: Count = 1
    """the number of independent realisations, from the same box counts"""
    dt: Annotated[Real, Field(gt=0)] | Literal["auto"] = "auto"
    """the longest time step, or "auto" to have it chosen.
    For "exact", it limits the duration of one move"""
    positions: Annotated[Whole, Field(ge=0)] | Literal["all"] = 0
    """the number of particles whose positions are saved in each frame,
    or "all". Saving positions does not change the simulation"""
    tracked: Annotated[Whole, Field(ge=0)] | Literal["all"] = 0
    """the number of particles whose hirings and firings are logged,
    or "all". Tracking does not change the simulation"""

    _omitted_at_default = ("positions", "tracked")

    def number_tracked(self, particles: int) -> int:
        return particles if self.tracked == "all" else min(self.tracked, particles)

    def positions_kept(self, particles: int) -> int:
        return particles if self.positions == "all" else min(self.positions, particles)


class Scenario(Displayed, Section):
    """All the parameters of a run, in seven sections of keys, and any changes to them.

    A scenario is immutable. `load` is the usual way to make one or a changed copy: it takes files
    and dotted keys, and explains errors. Here, each section is a dict of the keys that differ from
    the preset. Print a scenario to see its values, or use `to_toml` to see what each key means.

    Parameters
    ----------
    preset
        The built-in scenario that supplies every key that is left out.
    economy
        The production function, the rates, the diffusion coefficient and the sensing range.
    reading
        The interpretation of three ambiguous passages of the paper.
    space
        The domain: the number of boxes and their size.
    start
        The initial condition.
    run
        The end time, the interval between saved frames, the seed and the limit on steps.
    meanfield
        The equation, the grid and the tolerances of the mean field.
    particles
        The method, the scale, the replicas and the time step of the particles.
    change
        Changes to the economy's parameters in place and time, by name. Each is a dict with the
        time `at`, the region `where`, and the new values.

    Raises
    ------
    pydantic.ValidationError
        If a key is unknown or invalid.

    Examples
    --------
    >>> import agglo
    >>> scenario = agglo.Scenario(preset="centres", economy={"q": 0})
    >>> scenario.start.density, scenario.economy.q
    (18.0, 0.0)
    >>> scenario == agglo.load("centres", {"economy.q": 0})
    True
    """

    preset: Preset = "paper"
    economy: Economy = Economy()
    reading: Reading = Reading()
    space: Space = Space()
    start: Start = Start()
    run: Run = Run()
    meanfield: Meanfield = Meanfield()
    particles: Particles = Particles()
    change: ChangesByName = Changes()

    _omitted_at_default = ("change",)

    def _independent_of_preset(self, values: dict[str, Any]) -> dict[str, Any]:
        changes = dict(values.get("change", {}))
        for name, given in preset_values(self.preset).get("change", {}).items():
            unset = {key: Change.model_fields[key].default for key in given}
            changes[name] = unset | dict(changes[name]) if name in changes else {}
        return values | {"change": changes} if changes else values

    @model_validator(mode="before")
    @classmethod
    def _fill_from_preset(cls, given: Any) -> Any:
        if not isinstance(given, Mapping):
            return given
        if (preset := plain_choice(str(given.get("preset", "paper")))) not in PRESETS:
            return given
        return merged(preset_values(preset), given)

    @model_validator(mode="after")
    def _check_changes(self) -> "Scenario":
        if len(self.change) > MOST_CHANGES:
            raise ValueError(
                f"change has {len(self.change)} tables, and the limit is {MOST_CHANGES}"
            )
        for name, change in self.change.items():
            check_change(name, change, self.economy, self.space.boxes)
        return self

    def without_changes(self) -> "Scenario":
        """Remove every change.

        Returns
        -------
        Scenario
            The baseline, in which the section `economy` holds everywhere and at all times.
        """
        return self.model_copy(update={"change": {}}) if self.change else self

    @property
    def change_keys(self) -> dict[str, Any]:
        """The values that the changes state, by dotted key. A table's numbers are left out."""
        return {
            f"{CHANGES}{name}.{key}": value
            for name, change in self.change.items()
            for key, value in change.stated.items()
        }

    @model_validator(mode="after")
    def _check_start(self) -> "Scenario":
        start = self.start
        if start.kind == "file" and not start.file:
            raise ValueError('start.kind is "file", so start.file must name a table or a result')
        if start.kind == "wave" and any(start.mode[len(self.space.boxes) :]):
            raise ValueError(
                "start.mode has periods along y, but space.boxes makes a ring, which has only x"
            )
        if start.kind == "wave" and not any(start.mode):
            raise ValueError("start.mode needs at least one period to make a wave")
        return self

    @property
    def is_fitted(self) -> bool:
        """Whether it has the mobility and D of "paper-fitted", which are fitted to the paper."""
        fitted = Scenario(preset="paper-fitted").economy
        own, preset = (
            (given.potential, given.parameters.get("mobility"), given.diffusion)
            for given in (self.economy, fitted)
        )
        return own == preset

    @property
    def sensing(self) -> SensingName:
        """How the mean field senses l: "box", "point", or "range" for nonlocal sensing."""
        if self.economy.sensing_range:
            return "range"
        return "point" if self.meanfield.senses_points else "box"

    @property
    def sensing_label(self) -> str:
        """The mean field's sensing or reduced equation in words, for a title."""
        width = self.economy.sensing_range
        return f"sensing range {width:g}" if width else self.meanfield.label

    @property
    def sensed_peak(self) -> float:
        """An estimate from above of what one agent adds to the sensed l at its own position.

        It is defined only for a sensing range above 0.
        """
        width = self.economy.sensing_range
        return math.prod(math.hypot(1 / length, 0.4 / width) for length in self.space.lengths)

    @property
    def cell_shape(self) -> tuple[int, ...]:
        """The number of the mean field's grid cells along each axis."""
        return tuple(boxes * self.meanfield.cells_per_box for boxes in self.space.boxes)

    @property
    def cell_width(self) -> float:
        """The side length of one grid cell of the mean field."""
        return self.space.box_size / self.meanfield.cells_per_box

    def _blocks(self) -> list[Block]:
        preset, rows = Scenario(preset=self.preset), [["key", "value", "in the preset"]]
        for section, names in self.keys_by_section().items():
            for key in (f"{section}.{name}" for name in names):
                own, usual = (json.dumps(s.value(key), ensure_ascii=False) for s in (self, preset))
                if own != usual or own not in ('""', "{}"):
                    rows.append([key, own, usual if own != usual else ""])
        for key in preset.change_keys | self.change_keys:
            own, usual = (
                json.dumps(s.change_keys.get(key, ""), ensure_ascii=False) for s in (self, preset)
            )
            rows.append([key, own, usual if usual not in (own, '""') else ""])
        return [f"A scenario from the preset {self.preset}", rows]

    def value(self, key: str) -> Any:
        """Look up the value of a dotted key.

        Parameters
        ----------
        key
            A section and a name, such as "economy.q", "economy.parameters.k" or "change.law.at".

        Returns
        -------
        object
            The key's value in this scenario.
        """
        if key.startswith(PARAMETERS):
            return self.economy.parameters[plain_letters(key.removeprefix(PARAMETERS))]
        if key.startswith(CHANGES):
            name, own, *parameter = split_key(key)
            value = getattr(self.change[name], own)
            return value[plain_letters(parameter[0])] if parameter else value
        section, name = key.split(".")
        return getattr(getattr(self, section), name)

    @classmethod
    def keys_by_section(cls) -> dict[str, list[str]]:
        """List the keys of a scenario.

        Returns
        -------
        dict
            For the name of each section, the list of the names of its keys.
        """
        return {
            name: list(type(field.default).model_fields)
            for name, field in cls.model_fields.items()
            if isinstance(field.default, Section)
        }
