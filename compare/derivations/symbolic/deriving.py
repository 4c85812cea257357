"""What `agglo derive` prints: a model's formulas, as text and as LaTeX."""

import re
from dataclasses import asdict, dataclass

from compare.derivations.symbolic.model_formulas import RESERVED, SENSED, model_of
from compare.derivations.symbolic.wording import derive_text
from compare.theory.negative_bands import D_EFF_INAPPLICABLE
from economy import Scenario, law_of
from economy.formulas.parser import Term, parse
from economy.formulas.printing import as_latex, as_text, latex_name
from economy.inputs.loading import ScenarioLike, as_homogeneous
from economy.inputs.starts import mean_density
from economy.model.balance import Balance
from economy.model.replaced_wage import replaced_wage_notes
from economy.notes import Note, Notes
from economy.scenario import FIT_CAVEAT

_QUITTING_TERMS = {"magnitude": ("|grad(phi)|", r"|\nabla \phi|")}
_QUITTING_TERMS["signed"] = "(dphi/dx + dphi/dy)", r"(\partial_x \phi + \partial_y \phi)"
_MATRIX = (("l_by_l", "l_by_n"), ("n_by_l", "n_by_n"))


@dataclass(frozen=True)
class Formula:
    """One derived formula or condition.

    Attributes
    ----------
    text : str
        The right-hand side, or the whole condition, as plain text.
    latex : str
        The same in LaTeX.
    left : str
        The left-hand side in LaTeX. It is empty for a condition.
    """

    text: str
    latex: str
    left: str


@dataclass(frozen=True, repr=False)
class Derivation:
    """The equations of a model and the formulas that follow from them.

    It prints as `agglo derive` does, and a notebook displays it as typeset equations.

    Attributes
    ----------
    formulas : dict of str to Formula
        The formulas by name, each with its `text` and `latex`. `derive` lists the names.
    values : dict of str to float
        The scenario's value of each parameter that the formulas use.
    notes : tuple of Note
        The assumptions under which the formulas hold.
    """

    formulas: dict[str, Formula]
    values: dict[str, float]
    notes: tuple[Note, ...]

    def __repr__(self) -> str:
        return derive_text(asdict(self))

    def _repr_markdown_(self) -> str:
        rows = [
            f"{one.left} &= {one.latex}"
            if one.left
            else rf"&\text{{{name.replace('_', ' ')}: }} {one.latex}"
            for name, one in self.formulas.items()
        ]
        equations = r"$$\begin{aligned}" + r" \\ ".join(rows) + r"\end{aligned}$$"
        notes = (re.sub(r"[\\`*_$<&\[]", r"\\\g<0>", note) for note in self.notes)
        return "\n\n".join([equations, *notes])


def derive(scenario: ScenarioLike) -> Derivation:
    """Derive the linear stability theory of a scenario's model, with its parameters as symbols.

    The model has a drift potential φ(l), a hiring rate k+(l) and a firing rate k−(l). With a prime
    for d/dl, the results at q = 0 are::

        n         = l k− / k+                   where hiring balances firing
        d_eff     = (D n′ − n φ′) / (1 + n′)    the long-wave diffusion coefficient of l + n
        invariant = ln n − φ / D                constant in a zero-flux steady state

    The invariant and the growth rates are for point sensing, or for nonlocal sensing if the
    scenario has a sensing range.

    Parameters
    ----------
    scenario
        A `Scenario`, the name of a preset, or the path of a scenario file.

    Returns
    -------
    Derivation
        Its `formulas` hold the model (`Y` if it uses the wage, `phi`, `k_plus`, `k_minus`, `dl_dt`
        and `dn_dt`), the three results above, and the following. `matrix` is the Jacobian for a
        Fourier mode of wavenumber K, and the real part of `growth_rate` is the mode's growth rate.
        `instability` is the condition for a homogeneous steady state to be unstable in a large
        domain. `box_instability` is that for box sensing, and is absent with a sensing range.

    Raises
    ------
    InputError
        If the scenario is invalid, or a rate is 0 everywhere.

    See Also
    --------
    check_claims : Check your own version of `n`, `d_eff`, `growth_rate` or `invariant`.

    Examples
    --------
    >>> import agglo
    >>> formulas = agglo.derive("paper").formulas
    >>> print(formulas["d_eff"].text)
    k_minus*(D - (1 + 2*D)*l*dw)/(k_plus + k_minus*(1 - 2*l*dw))
    >>> print(formulas["invariant"].text)
    log(l) - (2 + 1/D)*w
    """
    scenario = as_homogeneous(scenario, "The derivation")
    model = model_of(scenario)
    results, stated = model.results, ["Y"] * model.uses_wage + ["phi", "k_plus", "k_minus"]
    used = model.names_in(*results.values(), *(model.definitions[name] for name in stated))
    renames = _latex_renames(used & model.values.keys(), scenario)

    def latex(term: Term) -> str:
        return as_latex(
            term.replaced({old: Term("name", name=new) for old, new in renames.items()})
        )

    def formula(term: Term, left: str) -> Formula:
        return Formula(as_text(term), latex(term), left)

    formulas = {name: formula(model.definitions[name], latex_name(name)) for name in stated}
    if model.uses_wage:  # show Y as a function of l, even with nonlocal sensing
        formulas["Y"] = formula(model.definitions["Y"].replaced({SENSED: parse("l")}), "Y")
    formulas |= _equations(scenario)
    formulas["n"] = formula(results["n"], "n")
    formulas["d_eff"] = formula(results["d_eff"], r"D_\rho")
    text = ", ".join(f"[{', '.join(as_text(results[name]) for name in row)}]" for row in _MATRIX)
    rows = r" \\ ".join(" & ".join(latex(results[name]) for name in row) for row in _MATRIX)
    formulas["matrix"] = Formula(f"[{text}]", rf"\begin{{pmatrix}} {rows} \end{{pmatrix}}", "M(K)")
    formulas["growth_rate"] = formula(results["growth_rate"], r"\lambda(K)")
    others = {"instability": "relaxation"}
    if not scenario.economy.sensing_range:
        others["box_instability"] = "zigzag"  # the shortest mode causes no drift
    for name, other in others.items():
        conditions = results["margin"], results[other]
        formulas[name] = Formula(
            " or ".join(f"{as_text(part)} < 0" for part in conditions),
            r" \quad \text{or} \quad ".join(f"{latex(part)} < 0" for part in conditions),
            "",
        )
    formulas["invariant"] = formula(results["invariant"], r"\text{const}")
    values = {name: value for name, value in model.values.items() if name in used}
    notes = [
        Note(
            f"In LaTeX, the parameter {name} has a tilde, because its symbol is taken.",
            "input.renamed",
            name=name,
        )
        for name in renames
    ]
    return Derivation(formulas, values, (*notes, *_notes(scenario)))


def notes_on_claims(scenario: Scenario, names: list[str]) -> list[Note]:
    """Notes on the assumptions under which claims on these quantities are checked."""
    if not names:
        return []
    given, notes = scenario.economy, Notes(_notes_on_names(scenario))
    if given.q:
        notes.add(
            f"Claims are checked at q = 0, although this scenario has q = {given.q:g}.",
            "model.without-quitting",
            q=given.q,
        )
    return notes + _replaced_wage_notes(scenario)


def _replaced_wage_notes(scenario: Scenario) -> list[Note]:
    """A note if a homogeneous steady state has l below `reading.empty_below`."""
    levels = Balance(law_of(scenario)).employment(mean_density(scenario))
    return replaced_wage_notes(scenario, levels)


def _notes_on_names(scenario: Scenario) -> list[Note]:
    symbols = model_of(scenario).symbols
    return [
        Note(
            f"{symbols[name]} stands for economy.parameters.{name}, because {name} is reserved.",
            "input.renamed",
            name=name,
        )
        for name in scenario.economy.parameters
        if symbols[name] != name
    ] + [
        Note(
            f"{name}_ stands for the built-in {name}, because a parameter has that name.",
            "input.renamed",
            name=name,
        )
        for name in scenario.economy.parameters
        if f"{name}_" in model_of(scenario).values and symbols[name] == name
    ]


def _equations(scenario: Scenario) -> dict[str, Formula]:
    text, latex = "k_plus*n - k_minus*l", r"k^{+} \, n - k^{-} \, l"
    if scenario.economy.q:
        q, exponent = (
            "q" + ("_" if "q" in scenario.economy.parameters else ""),
            _QUITTING_TERMS[scenario.reading.quitting],
        )
        text, latex = (
            f"{text}*exp({q}*{exponent[0]})",
            rf"{latex} \exp({latex_name(q)} \, {exponent[1]})",
        )
    return {
        "dl_dt": Formula(text, latex, r"\partial l / \partial t"),
        "dn_dt": Formula(
            "-div(n*grad(phi)) + D*laplacian(n) - dl/dt",
            r"-\nabla \cdot (n \, \nabla \phi) + D \, \nabla^2 n - \partial l / \partial t",
            r"\partial n / \partial t",
        ),
    }


def _latex_renames(used: set[str], scenario: Scenario) -> dict[str, str]:
    """New names for parameters whose LaTeX symbol would clash with another symbol."""
    own = [model_of(scenario).symbols[name] for name in scenario.economy.parameters]
    taken = {latex_name(name) for name in (*RESERVED, "l", "t", "M", "lambda", *used - set(own))}
    renames: dict[str, str] = {}
    for name in (name for name in own if name in used):
        new = name
        while latex_name(new) in taken:
            new += "_"
        taken.add(latex_name(new))
        renames |= {name: new} if new != name else {}
    return renames


def _notes(scenario: Scenario) -> list[Note]:
    given, notes = scenario.economy, Notes(_notes_on_names(scenario))
    if given.uses_wage:
        kink = f"{scenario.reading.empty_below:g}"
        line = f"l*w({kink})" + (f"/{kink}" if kink != "1" else "")
        below = line if scenario.reading.empty_box == "zero" else f"w({kink})"
        notes.add(
            f"The wage is w = dY/dl, with slope dw. For l < {kink}, w is replaced by {below}.",
            "model.wage",
        )
        notes += _replaced_wage_notes(scenario)
    if given.q:
        notes.add(
            f"The derived formulas are for q = 0, although this scenario has q = {given.q:g}.",
            "model.without-quitting",
            q=given.q,
        )
    if given.sensing_range:
        notes.add(
            f"{SENSED} is l averaged over the sensing range, and l is the local density. The wage, "
            f"phi and the rates depend on {SENSED}. d_eff, the matrix, the growth rate and the "
            f"instability condition are for a homogeneous steady state, where {SENSED} = l.",
            "model.sensing-range",
        )
    else:
        notes.add(
            "The matrix, the growth rate, the first instability condition and the invariant are "
            "for point sensing. Under box sensing, d_eff is the same, n holds for box averages, "
            "and the invariant does not apply. Run agglo theory for the growth rates of box "
            "sensing.",
            "model.point-sensing",
        )
    if not given.diffusion:
        notes.add("The invariant needs D > 0.", "model.needs-diffusion")
    if scenario.is_fitted:
        notes.add(FIT_CAVEAT, "model.fitted")
    if not given.has_d_eff:
        notes.add(f"{D_EFF_INAPPLICABLE} It is therefore not shown.", "model.own-rules")
    return notes
