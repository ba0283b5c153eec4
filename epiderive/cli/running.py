"""What surrounds every command: shared flags, output, errors and the exit status."""

import inspect
import sys
from collections.abc import Callable
from typing import Annotated, Any

import typer

from epiderive.core.errors import AnalysisError, InputError
from epiderive.core.results import Result

FAILED, BAD_INPUT, INTERRUPTED = 1, 2, 130
_INPUT_FLAGS = ("file", "model", "cases", "deaths", "populations", "interval")


def flag(*names: str, help: str, metavar: str | None = None) -> Any:
    """An option whose default is the API's own, so that it is stated in one place."""
    return typer.Option(*names, help=help, metavar=metavar, show_default=False)


def _output_flags(
    output: Annotated[
        list[str] | None,
        flag(
            "--output",
            "-o",
            help="Write .tex .md .html .pdf .csv .json .png or .svg. Repeatable.",
            metavar="FILE",
        ),
    ] = None,
    json: Annotated[bool, flag("--json", help="Print JSON instead of tables.")] = False,
    fragment: Annotated[bool, flag("--fragment", help="Leave the preamble out of a .tex file.")] = False,
) -> None: ...


def given(**flags: Any) -> dict[str, Any]:
    """The flags that the user gave, as keywords for the API."""
    return {name: value for name, value in flags.items() if value is not None and value is not False}


def command(
    app: typer.Typer, example: str, *shared: Callable[..., None]
) -> Callable[[Callable[..., Any]], None]:
    """Register a function that returns a result. It takes the `shared` groups of flags as **keywords."""

    def register(function: Callable[..., Any]) -> None:
        def run(output: list[str] | None, json: bool, fragment: bool, **flags: Any) -> None:
            raise typer.Exit(_run(lambda: function(**flags), flags, output or [], json, fragment))

        parameters = [
            parameter.replace(kind=inspect.Parameter.KEYWORD_ONLY)
            for group in (function, *shared, _output_flags)
            for parameter in inspect.signature(group).parameters.values()
            if parameter.kind is not inspect.Parameter.VAR_KEYWORD
        ]
        run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        app.command(function.__name__, help=function.__doc__, epilog=f"Example: analyze {example}")(run)

    return register


def _run(
    call: Callable[[], Result], flags: dict[str, Any], output: list[str], json: bool, fragment: bool
) -> int:
    from epiderive.report import console
    from epiderive.report.export import checked_outputs, export

    try:
        inputs = [flags[name] for name in _INPUT_FLAGS if isinstance(flags.get(name), str)]
        paths = checked_outputs(output, inputs + ["/dev/stdin"] * ("-" in inputs))
        if fragment and not any(path.suffix.lower() == ".tex" for path in paths):
            raise InputError("--fragment applies to a .tex file. Add -o FILE.tex.")
        result = call()
        written = export(result, *paths, fragment=fragment)
        console.show(result, written, as_json=json)
        sys.stdout.flush()
    except (InputError, AnalysisError) as error:
        console.say("Error", str(error))
        return BAD_INPUT if isinstance(error, InputError) else FAILED
    except KeyboardInterrupt:
        console.say("Stopped", "interrupted.")
        return INTERRUPTED
    return 0 if getattr(result, "passed", True) else FAILED
