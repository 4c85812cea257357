"""Formulas and conditions in the position x, y. Like any formula, they are never run as code.

condition  = all ("or" all)*
all        = negation ("and" negation)*
negation   = "not" negation | sum (("<" | "<=" | ">" | ">=" | "==" | "!=") sum)*

A sum is as in `parser`. It need not be smooth, so it may also use abs and floor.
"""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any

from economy.errors import InputError
from economy.formulas.parser import MOST_CHARACTERS, Parser, Term

COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
_LOGIC = ("and", "or", "not")
_SPELLINGS = {"≤": "<=", "⩽": "<=", "≥": ">=", "⩾": ">=", "≠": "!=", "=": "==", "π": "pi"}
_SPELLINGS |= {"&": "and", "|": "or"}
_EQUAL = 1e-12  # relative, so that the centre 3 × 0.1 counts as 0.3


@lru_cache(maxsize=256)
def parse_place(text: str, is_condition: bool) -> Term:
    """The message of an `InputError` is worded to follow the name of the key."""
    if len(text) > MOST_CHARACTERS:
        raise InputError(f"has {len(text)} characters, and the limit is {MOST_CHARACTERS}")
    term = _PlaceParser(text).formula()
    _check_kind(term, is_condition)
    return term


def holds(term: Term, values: Mapping[str, Any]) -> Any:
    """Where a condition holds. Raises `InputError` if that is undefined somewhere."""
    truth = _truth(term, values)
    if (truth == 0.5).any():
        raise InputError("compares something that is not a finite number, such as log(0)")
    return truth == 1


def _truth(term: Term, values: Mapping[str, Any]) -> Any:
    """1 for true, 0 for false and 1/2 for undefined, which `and` or `or` may make irrelevant."""
    import numpy as np  # here, since a scenario is checked before NumPy is loaded

    from economy.formulas.evaluation import value_of

    if term.kind in _LOGIC:
        parts = np.broadcast_arrays(*(_truth(part, values) for part in term.operands))
        return {"and": np.min(parts, 0), "or": np.max(parts, 0), "not": 1 - parts[0]}[term.kind]
    with np.errstate(all="ignore"):
        left, right = (value_of(side, values) for side in term.operands)
        is_equal = np.isclose(left, right, rtol=_EQUAL, atol=0)
    is_beyond = ("<" in term.kind) & (left < right) | (">" in term.kind) & (left > right)
    truth = ~is_equal if term.kind == "!=" else np.where(is_equal, "=" in term.kind, is_beyond)
    return np.where(np.isfinite(left) & np.isfinite(right), truth, 0.5)


def _check_kind(term: Term, is_condition: bool) -> None:
    if (term.kind in (*COMPARISONS, *_LOGIC)) != is_condition:
        raise InputError(
            'needs a comparison in each of its parts, as in "x < 4 and y > 2"'
            if is_condition
            else "uses a condition as a number. A region is given by the key where"
        )
    for operand in term.operands:
        _check_kind(operand, term.kind in _LOGIC)


class _PlaceParser(Parser):
    def __init__(self, text: str) -> None:
        super().__init__(text, 1)
        given, self._tokens = self._tokens, []
        for token, column in given:
            last, place = self._tokens[-1] if self._tokens else ("", 0)
            if place == column - 1 and last + token in (*COMPARISONS, "===", "and&", "or|"):
                self._tokens[-1] = (last if token in "&|" or last == "==" else last + token), place
            else:
                word = token.lower() if token.lower() in (*_LOGIC, "x", "y") else token
                self._tokens.append((_SPELLINGS.get(word, word), column))

    def _expression(self) -> Term:
        return self._chain(("or",), lambda: self._chain(("and",), self._negation))

    def _negation(self) -> Term:
        if self._next == "not":
            return self._operation(self._take(), self._nested(self._negation))
        term = left = self._sum()
        while self._next in COMPARISONS:  # 2 < x < 5 means 2 < x and x < 5
            test = self._operation(self._take(), left, right := self._sum())
            term, left = test if term is left else Term("and", (term, test)), right
        return term

    def _call(self) -> Term:
        if self._next.lower() in ("abs", "floor"):
            return self._operation(self._take().lower(), self._bracket())
        if self._next.lower() in ("min", "max", "sign"):
            self._refuse("This function is not supported. Use abs, or a change for each region")
        return super()._call()
