"""The commands. Each passes its flags to the function of the same name in the API."""

from typing import Annotated, Any

import typer

import epiderive
from epiderive.cli.running import command, flag, given

app = typer.Typer(no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)

Set = Annotated[list[str] | None, flag("--set", help="Fix a parameter. Repeatable.", metavar="NAME=VALUE")]


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"epiderive {epiderive.__version__}")
        raise typer.Exit


@app.callback()
def analyze(
    version: Annotated[
        bool,
        typer.Option("--version", help="Show the version and exit.", callback=_show_version, is_eager=True),
    ] = False,
) -> None:
    """Derive, check, fit and export models of outbreaks.

    Start with: analyze verify --a 335 --b 4.2
    """


@command(app, "derive cumulative-cases -o appendix.tex")
def derive(
    names: Annotated[
        list[str] | None,
        typer.Argument(help="cumulative-cases, logistic or growth-rate. Default: all.", metavar="[NAME]..."),
    ] = None,
    set: Set = None,
    listing: Annotated[bool, flag("--list", help="List what is built in.")] = False,
) -> Any:
    """Derive closed forms, checking each step."""
    if listing:
        from epiderive.symbolic.derive import catalogue

        return catalogue()
    return epiderive.derive(*names or (), **given(set=set))


@command(app, "verify --a 335 --b 4.2 -o verify.png")
def verify(
    a: Annotated[float, flag("--a", help="Ceiling of the logistic curve, in cases.")],
    b: Annotated[float, flag("--b", help="Its time scale, in days.")],
    t0: Annotated[float | None, flag("--t0", help="Day of its peak. Default: 14.3.")] = None,
    population: Annotated[float | None, flag(help="Population. Default: 1220000.")] = None,
    initial: Annotated[float | None, flag(help="Cases at t = 0. Default: 3.")] = None,
    days: Annotated[int | None, flag(help="Run from t = 0 to this day. Default: 41.")] = None,
) -> Any:
    """Check derived results by independent routes."""
    return epiderive.verify(**given(a=a, b=b, t0=t0, population=population, initial=initial, days=days))
