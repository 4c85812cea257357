"""Exercises, with answers to check and worked answers, whose numbers come from the library."""

import math
from collections.abc import Iterable
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import meanfield
from agglo.lesson.views import THREE_REGIONS, lifetimes
from compare import krugman
from economy import IncomeModel

_AS_SHARE = "A share lies between 0 and 1. For a percentage, add the sign %."


class Part(NamedTuple):
    """Something that a student enters: a number, or the index of one of the `choices`.

    Its texts are plain. `mistakes` are wrong answers with their hints, and `hint` is for any other.
    """

    prompt: str
    right: float
    mistakes: tuple[tuple[float, str], ...]
    hint: str = ""
    tolerance: float = 0.012  # relative, so that two digits are enough for a share
    choices: tuple[str, ...] = ()


class Exercise(NamedTuple):
    question: str
    answer: str
    parts: tuple[Part, ...]


def _choice(prompt: str, hints: dict[str, str]) -> Part:
    """The right choice is the one without a hint."""
    mistakes = tuple((place, hint) for place, hint in enumerate(hints.values()) if hint)
    return Part(prompt, list(hints.values()).index(""), mistakes, "", 0, tuple(hints))


def _best_share(weights: Iterable[float]) -> float:
    return max(weights := list(weights)) / sum(weights)


@cache
def exercises() -> list[Exercise]:
    return [_selection(), _coexistence(), _lock_in(), _blocked(), _break_point(), _lifetime()]


def _selection() -> Exercise:
    model = replace(THREE_REGIONS, rate=1.0)
    solved = meanfield.solve_ladder(model, 5, "replicator").share[-1]
    right, wages = float(krugman.replicator_shares(model, 5)[0, -1]), (1, 1.2, 1.5)
    mistakes = (
        (_best_share(wages), "That is in proportion to the wages. Shares grow exponentially."),
        (_best_share(map(math.exp, wages)), "That is the share at t = 1. The exponent is w t."),
        (1, "That is where it ends. At t = 5 the other regions are still there."),
        (100 * right, _AS_SHARE),
    )
    return Exercise(
        "Three regions pay 1, 1.2 and 1.5, and begin with equal shares. Under Krugman's law with "
        r"$\rho = 1$, what share does the best region have at $t = 5$?",
        r"By step 6, $\lambda_j \propto e^{5 w_j}$, which is $e^5$, $e^6$ and $e^{7.5}$. Dividing "
        f"by their sum gives **{_listed(krugman.replicator_shares(model, 5)[0])}**. "
        f"Integrating the law step by step gives {_listed(solved)}.",
        (Part("The share of the best region:", right, mistakes, "Use the solution in step 6."),),
    )


def _coexistence() -> Exercise:
    model = replace(THREE_REGIONS, gamma=0.5)
    solved = meanfield.solve_ladder(model, 200).share[-1]
    right = float(krugman.lasting_shares(model)[-1])
    mistakes = (
        (1, "That is Krugman's law, which needs γ = 1. Here γ = χ / D is smaller."),
        (_best_share(map(math.sqrt, (1, 1.2, 1.5))), "The exponent is γ / (1 − γ), and not γ."),
        (1 / 3, "The wages still matter. Step 7 says how."),
        (100 * right, _AS_SHARE),
    )
    return Exercise(
        r"In the same regions, the migrants have $\chi = 1/2$ and $D = 1$. "
        "With what share does the best region end?",
        r"Here $\gamma = 1/2$, so the exponent of step 7 is $\gamma / (1 - \gamma) = 1$. "
        f"The shares are in proportion to the wages: **{_listed(krugman.lasting_shares(model))}**. "
        f"The full model, with none of the four assumptions, ends at {_listed(solved)}.",
        (Part("The share of the best region:", right, mistakes, "Find γ, and then use step 7."),),
    )


def _lock_in() -> Exercise:
    low, high = (
        meanfield.solve_ladder(IncomeModel([1, 1.5], [first, 1], gamma=2), 200, "ii").share[-1, 0]
        for first in (2.2, 2.3)
    )
    right = 1.5**2
    mistakes = (
        (1.5, "That equalises the incomes. But the wage enters with the power γ."),
        (1 / right, "That is the ratio the other way round. The poorer region must be larger."),
        (math.sqrt(1.5), "Check the powers: the wage has γ, and the share has γ − 1."),
    )
    hint = "In step 7, find what decides which region keeps its lead."
    return Exercise(
        r"Two regions pay 1 and 1.5, and $\gamma = 2$. How many times larger must the poorer "
        "region be at the start, to take everything?",
        r"By step 7 the lead goes to the larger $w^2 \lambda$. So it needs "
        r"$\lambda_1 / \lambda_2 > 1.5^2$: it must be more than "
        f"**{right:g}** times as large. Integrating confirms this: a region that begins "
        f"2.2 times as large ends with {low:.0%}, "
        f"and one that begins 2.3 times as large with {high:.0%}.",
        (Part("Times as large:", right, mistakes, hint, 0.002),),
    )


def _blocked() -> Exercise:
    model = IncomeModel([1.5, 1, 1.4, 1], [1, 1, 7, 1])
    law, full = (meanfield.solve_ladder(model, 1000, rung).share[-1] for rung in ("iv", "full"))
    return Exercise(
        "Four regions on a ring pay 1.5, 1, 1.4 and 1. The third begins with 70% of the workers, "
        r"and the others with 10% each. With $\gamma = 1$, who survives under Krugman's law? Would "
        "a migrant who only knows her neighbourhood agree?",
        f"Under the law the best wage wins, and the shares end at **{_listed(law)}**. But to get "
        "from region 3 to region 1, a migrant must cross a region whose income is vanishing. "
        "That region repels her ever more strongly, so assumption (ii) fails in the end, however "
        f"large $D$ is. With $D = 1$, the full model freezes at **{_listed(full)}**.",
        (
            _choice(
                "Under Krugman's law, who survives?",
                {
                    "region 1": "",
                    "region 3": "At γ = 1, a head start only delays the winner. See step 6.",
                    "regions 1 and 3": "With fixed wages, the law leaves one survivor. See step 6.",
                },
            ),
            _choice(
                "With migrants who know only their neighbourhood, who survives?",
                {
                    "region 1": "To reach it from region 3, which regions must a migrant cross?",
                    "region 3": "Region 1 pays best. Why would its workers leave?",
                    "regions 1 and 3": "",
                },
            ),
        ),
    )


def _break_point() -> Exercise:
    usual, extreme = krugman.thresholds(5, 0.4), krugman.thresholds(2, 0.6)
    right = usual.break_point or math.nan
    mistakes = (
        (right**4, "That is T to the power σ − 1. Take the root."),
        (right ** (4 / 5), "The power of T is σ − 1, and not σ."),
    )
    return Exercise(
        r"In Krugman's model, $\mu$ is the share of spending on manufactures, and $\sigma$ says "
        "how easily one good replaces another. Two equal regions stay equal only while the "
        r"transport cost $T$ is above the *break point*. With $c = (\sigma - 1) / \sigma$, that is"
        "\n\n"
        r"$$T^{\sigma - 1} = \frac{(c + \mu)(1 + \mu)}{(c - \mu)(1 - \mu)}.$$"
        "\n\n"
        "A single city that holds all workers lasts only while $T$ is below a second threshold, "
        "the *sustain point*. "
        r"Find the break point for $\sigma = 5$ and $\mu = 0.4$. "
        r"What happens for $\sigma = 2$ and $\mu = 0.6$?",
        r"With $c = 0.8$, $T^4 = (1.2 \times 1.4) / (0.4 \times 0.6)$, so the break point is "
        f"**{usual.break_point:.4f}**. In the second case $c < \\mu$. {extreme.explanation}",
        (
            Part("The break point:", right, mistakes, "Begin with c = (σ − 1) / σ.", 0.004),
            _choice(
                "For σ = 2 and μ = 0.6, two equal regions stay equal",
                {
                    "at every transport cost": "As μ rises to c, where does the break point go?",
                    "above a higher break point": "Look at the sign of c − μ.",
                    "at no transport cost, however high": "",
                },
            ),
        ),
    )


def _lifetime() -> Exercise:
    result = lifetimes()
    before, after = 10 ** result.log10_exact.sel(workers=[200, 400])
    right, exact = float(before * math.exp(200 * result.barrier)) / 1e6, float(after) / 1e6
    mistakes = (
        (
            2 * float(before) / 1e6,
            "The lifetime grows exponentially with M, and not in proportion.",
        ),
        (right * math.exp(200 * result.barrier), "Only the 200 further workers add a factor."),
        (1e6 * right, "Give it in millions."),
        (exact, "That is the exact lifetime. What does the exponential law of step 9 give?"),
    )
    hint = "By step 9, each further worker multiplies the lifetime by exp(B)."
    return Exercise(
        f"Two cities with 200 workers in total last for {before:,.0f} job spells, and "
        f"$B = {result.barrier:.4f}$. Estimate their lifetime with 400 workers.",
        f"By step 9, the lifetime grows by a factor of about "
        f"$e^{{200 B}} = e^{{{200 * result.barrier:.1f}}}$. "
        f"That gives **{right:.1f} million** job spells. "
        f"The exact lifetime is {exact:.1f} million, so the estimate is {right / exact - 1:.0%} "
        "too high. It gives the order of magnitude, but it leaves out a factor in front of the "
        "exponential, which falls with $M$.",
        (Part("The estimate, in millions of job spells:", right, mistakes, hint, 0.06),),
    )


def _listed(shares: Iterable[float]) -> str:
    return ", ".join(f"{share:.4f}" for share in shares)
