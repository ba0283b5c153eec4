"""The model near its disease-free state: F, V, and what follows from them (van den Driessche and Watmough)."""

from collections.abc import Mapping
from functools import cached_property, lru_cache

import sympy as sp
from sympy.polys.matrices import DomainMatrix

from epiderive.core.errors import listing
from epiderive.symbolic.models.disease_free import NoDiseaseFreeState, disease_free
from epiderive.symbolic.models.flows import infections
from epiderive.symbolic.models.spectra import Shorthand, leading_eigenvalue, tidy
from epiderive.symbolic.models.structure import Structure, net_rates
from epiderive.symbolic.symbols import t
from epiderive.symbolic.time_limit import within

SECONDS = 8
AT_START = {t: sp.S.Zero}


@lru_cache(maxsize=32)
def linearised(model: Structure) -> "Linearised":
    return Linearised(model)


class Linearised:
    """`F` holds the new infections and `V` every other change, both at t = 0."""

    def __init__(self, model: Structure) -> None:
        self.model, self.infected = model, model.require_infected()
        self.infections = infections(model)
        if not self.infections:
            raise NoDiseaseFreeState(
                f"No flow into {listing(self.infected)} depends on the infected, so there is no R0."
            )
        self.state, self.sizes, self.drains, self.held_rates = disease_free(model)
        gained = net_rates(model.compartments, self.infections)
        self.new = sp.Matrix([gained[x] for x in self.infected])
        self.lost = sp.Matrix([gained[x] - model.rates[x] for x in self.infected])
        self.F_t, self.V_t = (self._at_rest(rates) for rates in (self.new, self.lost))
        self.F, self.V = self.F_t.xreplace(AT_START), self.V_t.xreplace(AT_START)
        if self.F.has(sp.nan, sp.zoo) or self.V.has(sp.nan, sp.zoo):
            raise NoDiseaseFreeState(
                "The rates have no derivative at the disease-free state, so there is no R0."
            )
        if trapped := [x for index, x in enumerate(self.infected) if self.V[index, index] == 0]:
            raise NoDiseaseFreeState(
                f"Nobody ever leaves {listing(trapped)}, so R0 is infinite. Add an outflow, or do not count it as infected."
            )
        # Only the compartments that infection leads into give eigenvalues other than 0.
        self.entries = [row for row in range(self.F.rows) if any(self.F_t.row(row))] or [0]

    def _at_rest(self, rates: sp.Matrix) -> sp.Matrix:
        entries = rates.jacobian(self.infected).xreplace(self.state)
        return entries.applyfunc(
            lambda entry: tidy(entry) if len(entry.atoms(sp.Add)) > 1 and entry.is_Add else entry
        )

    def offspring(self, new: sp.Matrix, transitions: sp.Matrix) -> sp.Matrix:
        """The rows of F·V⁻¹ for the compartments that infection leads into."""
        shorthand = Shorthand()
        rows = new.extract(self.entries, range(new.cols)).applyfunc(shorthand.hide)
        hidden = transitions.applyfunc(shorthand.hide).T
        if len(hidden.strongly_connected_components()) == hidden.rows:
            solved = hidden.LUsolve(
                rows.T
            ).T  # a sum over the paths through the stages, as a person would write it
        else:  # with loops, elimination would nest fractions without end
            matrix, right = DomainMatrix.from_Matrix(hidden).unify(DomainMatrix.from_Matrix(rows.T))
            numerators, denominator = matrix.solve_den(right)
            solved = numerators.to_Matrix().T / matrix.domain.to_sympy(denominator)
        return solved.applyfunc(lambda entry: shorthand.show(sp.factor_terms(entry)))

    def reduced(self, offspring: sp.Matrix) -> sp.Matrix:
        return offspring.extract(range(offspring.rows), self.entries).applyfunc(tidy)

    def radius(self, new: sp.Matrix, transitions: sp.Matrix) -> sp.Expr | None:
        return within(SECONDS, lambda: leading_eigenvalue(self.reduced(self.offspring(new, transitions))))

    @cached_property
    def r0(self) -> sp.Expr | None:
        return self.radius(self.F, self.V)

    @cached_property
    def during_the_outbreak(self) -> tuple[sp.Matrix, sp.Matrix]:
        """F and V at any time and state: the infections that each case causes among those still susceptible."""
        held, nobody = Shorthand(), dict.fromkeys(self.infected, sp.S.Zero)
        # The size of the population is not to be differentiated, nor to lose its infected.
        denominators = {
            power: held.whole(power) for power in sp.ordered(self.new.atoms(sp.Pow)) if power.exp.is_negative
        }
        new = held.show(self.new.xreplace(denominators).jacobian(self.infected).xreplace(nobody))
        return new, self.lost.jacobian(self.infected).xreplace(nobody)

    def with_sizes(self, values: Mapping[sp.Symbol, float]) -> dict[sp.Symbol, float]:
        """Values for the parameters and for the populations that the model does not name."""
        totals = {size: total.xreplace(values) for size, total in self.sizes.items() if total != 0}
        return {
            **values,
            **{
                size: float(total) for size, total in totals.items() if not getattr(total, "free_symbols", ())
            },
        }
