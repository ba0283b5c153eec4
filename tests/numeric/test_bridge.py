import mpmath
import numpy as np
import pytest
import sympy as sp
from hypothesis import given
from hypothesis import strategies as st

from epiderive.numeric.bridge import compiled, value_of, values_of
from epiderive.symbolic.stable import difference, stabilise
from epiderive.symbolic.symbols import LOGISTIC, a, b, t, t0


def test_names_shadow_nothing():
    e, pi, exp = sp.symbols("e pi exp")
    assert value_of(e + pi * sp.pi + sp.exp(exp), {e: 1, pi: 2, exp: 0}) == pytest.approx(2 + 2 * np.pi)


def test_unbound_symbols_are_refused():
    with pytest.raises(ValueError, match="Unbound"):
        compiled((a * b,), (a,))


def test_constants_broadcast():
    assert values_of([sp.Integer(2), t], {t: [1, 3]}).tolist() == [[2, 2], [1, 3]]


@given(st.floats(-600, 600), st.floats(1e-6, 10))
def test_increments_keep_their_digits_in_both_tails(start, width):
    u = sp.Symbol("u", real=True)
    end = start + width
    computed = value_of(difference(stabilise(LOGISTIC), t, u, t), {a: 1, b: 1, t0: 0, u: start, t: end})
    with mpmath.workdps(400):
        expected = 1 / (1 + mpmath.exp(-end)) - 1 / (1 + mpmath.exp(-start))
    assert computed == pytest.approx(float(expected), rel=1e-12, abs=0)
