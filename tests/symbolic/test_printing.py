import pytest
import sympy as sp
from hypothesis import given
from hypothesis import strategies as st

from epiderive.symbolic.printing import latex, plain

x, y, N = sp.symbols("x y N", positive=True)
expressions = st.recursive(
    st.sampled_from([x, y, N, sp.Integer(1), sp.Integer(-2), sp.Rational(1, 3)]),
    lambda parts: st.one_of(
        st.builds(lambda p, q: p - q, parts, parts),
        st.builds(lambda p, q: p * q, parts, parts),
        st.builds(lambda p, q: p / q if q != 0 else p, parts, parts),
        st.builds(lambda p: sp.exp(-p / 50), parts),
        st.builds(lambda p: p**2, parts),
    ),
    max_leaves=9,
)


@given(expressions)
def test_what_is_printed_is_the_expression(expression):
    point = {"x": sp.Float(0.7), "y": sp.Float(1.9), "N": sp.Float(3.1)}
    printed = sp.parse_expr(plain(expression).replace("^", "**"), point)
    assert float(printed) == pytest.approx(float(expression.subs({x: 0.7, y: 1.9, N: 3.1})))


def test_brackets_face_the_usual_way():
    assert plain((x - 1) * (y - 1)) == "(1 - x)*(1 - y)"
    assert plain(N * (x - 1)) == "N*(x - 1)"


@pytest.mark.parametrize(
    ("name", "expected"),
    [("delta1", r"\delta_{1}"), ("t_alpha", r"t_{\alpha}"), ("β", r"\beta"), ("norm", r"\mathrm{norm}")],
)
def test_names(name, expected):
    assert latex(sp.Symbol(name)) == expected
