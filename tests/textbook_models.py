"""Models from the textbooks, each as flows and as equations, with R0 worked out by hand."""

from typing import NamedTuple


class Case(NamedTuple):
    flows: list[str]
    equations: list[str]
    parameters: dict
    r0: str
    extra: dict = {}  # noqa: RUF012 (never changed)


def lines(text):
    return [line.strip() for line in text.split(";")]


CASES = {
    "births": Case(
        lines(
            """-> S: Lambda; S -> E: beta*S*I; E -> I: sigma*E; I -> R: gamma*I;
               S ->: mu*S; E ->: mu*E; I ->: mu*I; R ->: mu*R"""
        ),
        lines("""dS/dt = Lambda - beta*S*I - mu*S; dE/dt = beta*S*I - (sigma + mu)*E; dI/dt = sigma*E - (gamma + mu)*I;
                 dR/dt = gamma*I - mu*R"""),
        {"Lambda": 20, "beta": 0.001, "sigma": 0.3, "gamma": 0.2, "mu": 0.02},
        "Lambda*beta*sigma/(mu*(gamma + mu)*(mu + sigma))",
    ),
    "three stages": Case(
        lines("S -> E1: beta*S*I/N; E1 -> E2: 3*k*E1; E2 -> E3: 3*k*E2; E3 -> I: 3*k*E3; I -> R: gamma*I"),
        lines("""dS/dt = -beta*S*I/N; dE1/dt = beta*S*I/N - 3*k*E1; dE2/dt = 3*k*(E1 - E2); dE3/dt = 3*k*(E2 - E3);
                 dI/dt = 3*k*E3 - gamma*I; dR/dt = gamma*I"""),
        {"beta": 0.5, "k": 0.25, "gamma": 0.2, "N": 1000},
        "beta/gamma",
    ),
    "asymptomatic": Case(
        lines("S -> E: lambda*S; E -> I: (1 - pi)*σ*E; E -> A: pi*σ*E; I -> R: g*I; A -> R: h*A"),
        lines("""dS/dt = -lambda*S; dE/dt = lambda*S - σ*E; dI/dt = (1 - pi)*σ*E - g*I; dA/dt = pi*σ*E - h*A;
                 dR/dt = g*I + h*A"""),
        {"beta": 0.6, "e": 0.5, "pi": 0.3, "σ": 0.25, "g": 0.2, "h": 0.3},
        "beta*((1 - pi)/g + e*pi/h)",
        {
            "definitions": {"lambda": "beta*(I + e*A)/N", "N": "S + E + I + A + R"},
            "initial": {"S": 999, "I": 1},
        },
    ),
    "host and vector": Case(
        lines(
            """Sh -> Ih: a*b*Sh*Iv/Nh; Ih -> Sh: r*Ih; -> Sv: m*Nv; Sv -> Iv: a*c*Sv*Ih/Nh; Sv ->: m*Sv; Iv ->: m*Iv"""
        ),
        lines("""dSh/dt = -a*b*Sh*Iv/Nh + r*Ih; dIh/dt = a*b*Sh*Iv/Nh - r*Ih; dSv/dt = m*Nv - a*c*Sv*Ih/Nh - m*Sv;
                 dIv/dt = a*c*Sv*Ih/Nh - m*Iv"""),
        {"a": 0.3, "b": 0.5, "c": 0.5, "r": 0.05, "m": 0.1, "Nh": 1000, "Nv": 4000},
        "sqrt(a^2*b*c*Nv/(Nh*r*m))",
    ),
    "two ages": Case(
        lines(
            "S1 -> I1: S1*(b11*I1/N1 + b12*I2/N2); S2 -> I2: S2*(b21*I1/N1 + b22*I2/N2); I1 -> R1: g*I1; I2 -> R2: g*I2"
        ),
        lines("""dS1/dt = -S1*(b11*I1/N1 + b12*I2/N2); dI1/dt = S1*(b11*I1/N1 + b12*I2/N2) - g*I1; dR1/dt = g*I1;
                 dS2/dt = -S2*(b21*I1/N1 + b22*I2/N2); dI2/dt = S2*(b21*I1/N1 + b22*I2/N2) - g*I2; dR2/dt = g*I2"""),
        {"b11": 0.4, "b12": 0.1, "b21": 0.15, "b22": 0.25, "g": 0.2, "N1": 300, "N2": 700},
        "(b11 + b22 + sqrt((b11 - b22)^2 + 4*b12*b21))/(2*g)",
    ),
    "waning and vaccination": Case(
        lines("S -> I: beta*S*I/N; I -> R: gamma*I; R -> S: w*R; S -> V: v*S; V -> S: u*V"),
        lines(
            "dS/dt = w*R + u*V - v*S - beta*S*I/N; dI/dt = beta*S*I/N - gamma*I; dR/dt = gamma*I - w*R; dV/dt = v*S - u*V"
        ),
        {"beta": 0.9, "gamma": 0.2, "w": 0.01, "v": 0.01, "u": 0.02, "N": 1000},
        "beta*u/(gamma*(u + v))",
    ),
    "water": Case(
        lines("S -> I: S*(b*I + c*W); I -> R: gamma*I; -> W: xi*I; W ->: d*W"),
        lines("dS/dt = -S*(b*I + c*W); dI/dt = S*(b*I + c*W) - gamma*I; dR/dt = gamma*I; dW/dt = xi*I - d*W"),
        {"b": 0.2, "c": 0.1, "gamma": 0.25, "xi": 0.3, "d": 0.1, "N": 1},
        "N*(b + c*xi/d)/gamma",
    ),
}
