import numpy as np
import pytest
import sympy

import economy
from economy import Curve, InputError

l = sympy.Symbol("l")


def test_compiled_formulas_agree_with_sympy():
    steps = sympy.Piecewise((l**2, l < 1), (sympy.sqrt(l), l < 2), (1 / l, True))
    formula = sympy.exp(-l / sympy.pi) * steps + sympy.log(l + 2) ** sympy.E - 2**l
    at = np.linspace(0.01, 5, 777).reshape(21, 37).T  # several blocks, and not contiguous
    assert Curve(formula)(at) == pytest.approx(sympy.lambdify(l, formula)(at), rel=1e-12)


@pytest.mark.parametrize(
    ("formula", "message"),
    [(sympy.Symbol("b") * l, "b, which has no value"), (sympy.erf(l), "not erf"), ("l", "text")],
)
def test_a_formula_that_cannot_be_run_is_refused(formula, message):
    with pytest.raises(InputError, match=message):
        Curve(formula)(1.0)


def test_formulas_keep_the_special_values():
    x = np.array([0, -1, -2.5, 1, 1e-320, 800, -800, np.inf, -np.inf, np.nan, 2])
    formulas = {sympy.exp(l): np.exp, sympy.log(l): np.log, l**3: lambda x: x**3.0}
    formulas |= {l**-0.3: lambda x: np.power(x, -0.3), 2**l: lambda x: 2.0**x}
    with np.errstate(all="ignore"):
        for formula, plain in formulas.items():
            assert economy.Curve(formula)(x) == pytest.approx(
                plain(x), rel=1e-13, abs=0, nan_ok=True
            )
