"""`Model`: a compartmental model from Python, from a file or built in."""

import os
import tomllib
from collections.abc import Mapping, Sequence
from functools import cache
from importlib import resources
from pathlib import Path
from typing import Any

import sympy as sp

from epiderive.core.errors import InputError, suggestion, unknown
from epiderive.symbolic.models.building import build
from epiderive.symbolic.models.next_generation import linearised
from epiderive.symbolic.models.structure import Structure

FORMAT = 1
MAX_BYTES = 200_000
BUILT_IN = ("sir", "sis", "seir", "seird", "seiqr", "seiqr-mauritius")
_KEYS = (
    "format",
    "name",
    "flows",
    "equations",
    "infected",
    "definitions",
    "parameters",
    "initial",
    "observe",
)


class Model:
    """The keywords are the entries of a model file.

    >>> Model(flows=["S -> I: beta*S*I/N", "I -> R: gamma*I"]).r0
    beta/gamma
    """

    def __init__(
        self,
        *,
        name: str = "model",
        flows: Sequence[str] = (),
        equations: Sequence[str] = (),
        infected: Sequence[str] = (),
        definitions: Mapping[str, Any] | None = None,
        parameters: Mapping[str, Any] | Sequence[str] | None = None,
        initial: Mapping[str, Any] | None = None,
        observe: Mapping[str, str] | None = None,
    ) -> None:
        entries = flows, equations, infected, definitions, parameters, initial, observe
        self._structure = build(str(name), dict(zip(_KEYS[2:], entries, strict=True)))

    @classmethod
    def load(cls, source: str | os.PathLike[str]) -> "Model":
        """A built-in model by its name, or a model file by its path."""
        model = cls.__new__(cls)
        model._structure = structure_of(source)
        return model

    @property
    def name(self) -> str:
        return self._structure.name

    @property
    def equations(self) -> dict[str, sp.Expr]:
        """Each compartment's rate of change."""
        return {compartment.name: rate for compartment, rate in self._structure.rates.items()}

    @property
    def r0(self) -> sp.Expr | None:
        """R0 by the next-generation matrix, or None if it has no closed form. `derive` gives the checked steps."""
        return linearised(self._structure).r0

    def __repr__(self) -> str:
        return f"<Model '{self.name}': {', '.join(self.equations)}>"


def structure_of(model: Any, also: Sequence[str] = ()) -> Structure:
    """`also` are the other names that the caller accepts, for the message."""
    if isinstance(model, Structure):
        return model
    if isinstance(model, Model):
        return model._structure
    if not isinstance(model, str | os.PathLike):
        raise InputError(f"A model is a built-in name, a path or a Model, not a {type(model).__name__}.")
    return _built_in(model) if model in BUILT_IN else _from_text(text_of(model, also), Path(model).name)


@cache
def _built_in(name: str) -> Structure:
    return _from_text(text_of(name), name)


def text_of(model: str | os.PathLike[str], also: Sequence[str] = ()) -> str:
    if model in BUILT_IN:
        return (resources.files(__package__) / "built_in" / f"{model}.toml").read_text(encoding="utf-8")
    try:
        with Path(model).open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        hint = (
            "" if Path(model).suffix else f" Nor is it built in. {suggestion(str(model), [*also, *BUILT_IN])}"
        )
        raise InputError(f"Cannot read the model file '{model}': {error.strerror}.{hint}") from None
    if len(data) > MAX_BYTES:
        raise InputError(f"'{model}' is too large for a model file: the limit is {MAX_BYTES:,} bytes.")
    try:
        return data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except UnicodeError:
        raise InputError(f"'{model}' is not UTF-8 text. Save it as UTF-8.") from None


def _from_text(text: str, origin: str) -> Structure:
    try:
        entries = tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{origin} nests too deeply to be a model file.") from None
    except ValueError as error:
        raise InputError(
            f"{origin} is not valid TOML: {error}. Formulas and Greek keys need quotation marks."
        ) from None
    for key in entries:
        if key not in _KEYS:
            raise unknown(f"entry of a model file ({origin}) called", key, _KEYS)
    if entries.get("format", FORMAT) != FORMAT:
        raise InputError(
            f"{origin} has format {entries['format']}, and this epiderive reads format {FORMAT}. Upgrade it."
        )
    return build(str(entries.get("name", Path(origin).stem)), entries, text, origin)
