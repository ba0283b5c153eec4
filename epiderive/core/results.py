"""The shape that all results share."""

import dataclasses
import datetime
import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

if TYPE_CHECKING:
    import numpy as np
    import pandas as pd
    from numpy.typing import NDArray

    Array = NDArray[Any]
    Floats = NDArray[np.floating[Any]]
else:  # so that `derive` never imports NumPy
    Array = Floats = Any


@dataclass(frozen=True)
class Estimate:
    """A value and its interval. An end is None where the data do not bound it."""

    value: float | None
    lower: float | None = None
    upper: float | None = None

    def __post_init__(self) -> None:
        for name in ("value", "lower", "upper"):
            object.__setattr__(self, name, finite(getattr(self, name)))


def finite(value: Any) -> float | None:
    return float(value) if value is not None and math.isfinite(value) else None


@dataclass(frozen=True, kw_only=True, eq=False)
class Result(ABC):
    """What every function of the API returns. `notes` holds what the reader should know."""

    _document: ClassVar[str]  # the module of report.documents that presents it
    notes: tuple[str, ...] = ()

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints: plain types, with None in place of NaN and infinity."""
        return plain_data(self._content() | {"notes": self.notes})

    def to_frame(self) -> "pd.DataFrame":
        """The result's main table, which is also its CSV."""
        import pandas as pd

        return pd.DataFrame(self._table())

    def _content(self) -> dict[str, Any]:
        return _public_fields(self)

    @abstractmethod
    def _table(self) -> Any:
        """Columns by name, or a list of rows."""

    def _repr_html_(self) -> str:
        from epiderive.report.export import notebook_html

        return notebook_html(self)


def _public_fields(record: Any) -> dict[str, Any]:
    names = [field.name for field in dataclasses.fields(record)]
    return {name: getattr(record, name) for name in names if not name.startswith("_")}


def plain_data(value: Any) -> Any:
    """Reduce records, arrays and dates to what JSON can hold."""
    if isinstance(value, float):
        return finite(value)
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, Result):
        return value.to_dict()
    if dataclasses.is_dataclass(value):
        return plain_data(_public_fields(value))
    if isinstance(value, Mapping):
        return {str(key): plain_data(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain_data(item) for item in value]
    if isinstance(value, datetime.date):
        return value.isoformat()
    return plain_data(value.tolist()) if hasattr(value, "tolist") else value


def estimate_rows(estimates: Mapping[str, Estimate | None]) -> list[dict[str, Any]]:
    return [{"name": name} | plain_data(estimate) for name, estimate in estimates.items() if estimate]
