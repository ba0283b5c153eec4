"""The symbols of the built-in derivations and curves."""

import sympy as sp

t, t0, rho = sp.symbols("t t0 rho", real=True)
a, b, N, mu, sigma, R0, nu = sp.symbols("a b N mu sigma R0 nu", positive=True)
Nc0 = sp.Symbol("Nc0", nonnegative=True)

LOGISTIC = a / (1 + sp.exp(-(t - t0) / b))
GOMPERTZ = a * sp.exp(-sp.exp(-(t - t0) / b))


class MuchLess(sp.Basic):
    """The condition left ≪ right."""
