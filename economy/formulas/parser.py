"""Reading a formula that a user typed. The text is parsed here, and never run as code.

sum     = product (("+" | "-") product)*
product = signed (("*" | "/") signed)*
signed  = ("+" | "-") signed | atom (("^" | "**") signed | superscript)?
atom    = number | name | function "(" sum ")" | "(" sum ")" | "√" atom
"""

import math
import re
from collections.abc import Callable, Iterator, Mapping
from functools import lru_cache
from typing import NamedTuple, NoReturn

from economy.errors import InputError
from economy.formulas import starred_wage
from economy.formulas.spelling import DECIMAL, MINUS_SIGNS, SUPERSCRIPT, TIMES_SIGNS, exponent_of

FUNCTIONS = ("exp", "log", "ln", "sqrt", "tanh", "atan", "sin", "cos")
NAME = re.compile(r"[A-Za-zΑ-Ωα-ω][A-Za-zΑ-Ωα-ω0-9_]*")
MOST_CHARACTERS, MOST_OPERATIONS, DEEPEST_NESTING = 1000, 60, 12
DEEPEST_POWERS, LARGEST_EXPONENT = 3, 100

_NUMBER = re.compile(rf"{DECIMAL}([eE][-+{MINUS_SIGNS}]?[0-9]+)?")
_TOKEN = re.compile(rf"{_NUMBER.pattern}|{NAME.pattern}|{SUPERSCRIPT.pattern}|\*\*|\S")
_SPELLINGS = {"**": "^"} | dict.fromkeys("÷∕⁄", "/") | dict.fromkeys(TIMES_SIGNS + "∗", "*")
_MINUS = str.maketrans(dict.fromkeys(MINUS_SIGNS, "-"))
_BRACKETS = {"(": ")", "[": "]", "{": "}"}
# These are functions only before a bracket, so a parameter may have such a name.
_SYNONYMS = {"ln": "log", "arctan": "atan"}
_BASES = {"log10": 10.0, "log_10": 10.0, "log2": 2.0, "log_2": 2.0}
_REWRITTEN = {
    "sinh": "(exp(x) - exp(-x)) / 2",
    "cosh": "(exp(x) + exp(-x)) / 2",
    "tan": "sin(x) / cos(x)",
    "log1p": "log(1 + x)",
    "expm1": "exp(x) - 1",
}
_NON_SMOOTH = ("abs", "min", "max", "floor", "sign")


class UnreadableError(InputError):
    """A syntax error in a formula. `column` is its position, counted from 1."""

    column = 1


class Term(NamedTuple):
    """A node of the syntax tree.

    `kind` is "number", "name", "negative", one of + - * / ^, or a function's name.
    """

    kind: str
    operands: tuple["Term", ...] = ()
    number: float = 0.0
    name: str = ""

    def parts(self) -> Iterator["Term"]:
        """Every term within this one, each after its operands."""
        for operand in self.operands:
            yield from operand.parts()
        yield self

    @property
    def names(self) -> set[str]:
        return {part.name for part in self.parts() if part.name}

    def is_linear_in(self, name: str, variables: set[str]) -> bool:
        """Whether it is written as a * `name` + b, where a and b hold none of the `variables`."""
        varying = [operand for operand in self.operands if operand.names & variables]
        if not varying:
            return self.name == name or self.name not in variables
        is_allowed = {
            "*": len(varying) == 1,
            "/": not self.operands[-1].names & variables,
        }.get(self.kind, self.kind in ("+", "-", "negative"))
        return is_allowed and all(operand.is_linear_in(name, variables) for operand in varying)

    def replaced(self, terms: Mapping[str, "Term"]) -> "Term":
        """A copy in which each name in `terms` is replaced by its term."""
        operands = tuple(operand.replaced(terms) for operand in self.operands)
        return terms[self.name] if self.name in terms else self._replace(operands=operands)


@lru_cache(maxsize=256)
def parse(text: str, size_factor: int = 1) -> Term:
    """Parse a formula. The message of an `InputError` is worded to follow the name of the key.

    `size_factor` multiplies the limits on size, for a formula that is derived from others.
    """
    if len(text) > size_factor * MOST_CHARACTERS:
        raise InputError(
            f"has {len(text)} characters, and the limit is {size_factor * MOST_CHARACTERS}"
        )
    return Parser(text, size_factor).formula()


class Parser:
    """A recursive-descent parser, with a method for each rule of the grammar."""

    def __init__(self, text: str, size_factor: int) -> None:
        self._most, self._deepest = (
            size_factor * MOST_OPERATIONS,
            min(size_factor, 2) * DEEPEST_NESTING,
        )
        self._most_powers = DEEPEST_POWERS + (size_factor > 1)
        self._tokens = _tokens(text)
        self._index = self._depth = self._operations = 0

    def formula(self) -> Term:
        term = self._expression()
        self._expect("")
        if _depth_of_powers(term) > self._most_powers:
            raise InputError(f"has powers within powers more than {self._most_powers} deep")
        return term

    def _expression(self) -> Term:
        """What a whole formula, or a pair of brackets, may hold."""
        return self._sum()

    def _sum(self) -> Term:
        return self._chain(("+", "-"), self._product)

    def _product(self) -> Term:
        return self._chain(("*", "/"), self._signed)

    def _chain(self, operators: tuple[str, ...], operand: Callable[[], Term]) -> Term:
        term = operand()
        while self._next in operators:
            term = self._operation(self._take(), term, operand())
        return term

    def _signed(self) -> Term:
        if self._next in ("+", "-"):
            sign, term = self._take(), self._nested(self._signed)
            return term if sign == "+" else self._operation("negative", term)
        base = self._atom()
        if SUPERSCRIPT.fullmatch(self._next):
            return self._operation("^", base, self._superscript())
        if self._next != "^":
            return base
        return self._operation(self._take(), base, self._nested(self._signed))

    def _atom(self) -> Term:
        if self._next in _BRACKETS:
            return self._bracket()
        if self._next == "√":
            self._take()
            return self._operation("sqrt", self._nested(self._atom))
        if _NUMBER.fullmatch(self._next):
            if not math.isfinite(float(self._next)):
                self._refuse("That number is too large")
            return Term("number", number=float(self._take()))
        if self._next == "w*":
            self._refuse(f"This could be the minimum wage or a product. {starred_wage.ADVICE}")
        if not NAME.fullmatch(self._next):
            self._refuse("Expected a number, a name or (")
        if self._tokens[self._index + 1][0] in _BRACKETS:
            return self._call()
        if self._next in FUNCTIONS:
            self._refuse(f"A function needs an argument, as in {self._next}(l)")
        return Term("name", name=self._take())

    def _call(self) -> Term:
        function = _SYNONYMS.get(self._next.lower(), self._next.lower())
        if self._next == "LOG" or function == "lg":  # a spreadsheet's LOG is to the base 10
            self._refuse("Write ln for the natural logarithm, or log10 for base 10")
        if function in _NON_SMOOTH:
            self._refuse(
                "A formula must be smooth, since its slope is needed. Use tanh for a smooth step"
            )
        if function in _REWRITTEN:
            self._refuse(f"This function is not supported. Write it as {_REWRITTEN[function]}")
        if function not in (*FUNCTIONS, *_BASES):
            # The nearest spelling, such as log for log3, would be another function.
            listed = ", ".join((*FUNCTIONS, "log10", "log2"))
            self._refuse(f"This is not one of the functions {listed}. For a product, write *")
        self._take()
        if function not in _BASES:
            return self._operation(function, self._bracket())
        of_base = Term("log", (Term("number", number=_BASES[function]),))
        return Term("/", (self._operation("log", self._bracket()), of_base))

    def _superscript(self) -> Term:
        if not math.isfinite(exponent := float(exponent_of(self._next))):
            self._refuse("That number is too large")
        self._take()
        size = Term("number", number=abs(exponent))
        return self._operation("negative", size) if exponent < 0 else size

    def _bracket(self) -> Term:
        closing = _BRACKETS[self._take()]
        term = self._nested(self._expression)
        self._expect(closing)
        return term

    def _nested(self, read: Callable[[], Term]) -> Term:
        self._depth += 1
        if self._depth > self._deepest:
            raise InputError(f"is nested more than {self._deepest} deep")
        term = read()
        self._depth -= 1
        return term

    def _operation(self, kind: str, *operands: Term) -> Term:
        self._operations += 1
        if self._operations > self._most:
            raise InputError(f"has more than {self._most} operations")
        return Term(kind, operands)

    def _expect(self, token: str) -> None:
        if self._next == token:
            self._take()
        elif self._next == ",":
            self._refuse("Write decimals with a point. Each function takes one argument")
        elif self._next in ("", *_BRACKETS.values()):
            self._refuse("The brackets do not match")
        elif self._next == "^":
            self._refuse("Put brackets around a power that is raised to another power")
        else:
            self._refuse("Expected one of the operators + - * / ^")

    @property
    def _next(self) -> str:
        return self._tokens[self._index][0]

    def _take(self) -> str:
        self._index += 1
        return self._tokens[self._index - 1][0]

    def _refuse(self, advice: str) -> NoReturn:
        token, column = self._tokens[self._index]
        where = f"at {token!r}, character {column}" if token else "at its end"
        error = UnreadableError(f"cannot be read {where}. {advice}")
        error.column = column
        raise error


def _tokens(text: str) -> list[tuple[str, int]]:
    """The tokens in plain spelling, with their columns. The token "w*" marks an ambiguous star."""
    names = {"minimum wage": starred_wage.NAME, "ambiguous": "w*"}
    stars = {star.start: star for star in starred_wage.stars_in(text) if star.meaning in names}
    tokens, position = [], 0
    while match := _TOKEN.search(text, position):
        token, position = _SPELLINGS.get(match[0], match[0]).translate(_MINUS), match.end()
        if star := stars.get(match.start()):
            token, position = names[star.meaning], star.end
        tokens.append((token, match.start() + 1))
    return [*tokens, ("", len(text) + 1)]


def _depth_of_powers(term: Term) -> int:
    return (term.kind == "^") + max(map(_depth_of_powers, term.operands), default=0)
