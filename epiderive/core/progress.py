"""Long loops report here. Whoever is watching, if anyone, decides how to show it."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

Item = TypeVar("Item")

Watcher = Callable[[str, int, int], None]  # called with a label, the number done and the total
_watcher: ContextVar[Watcher | None] = ContextVar("watcher", default=None)
_label: ContextVar[str] = ContextVar("label", default="")


@contextmanager
def watched_by(watcher: Watcher | None) -> Iterator[None]:
    token = _watcher.set(watcher)
    try:
        yield
    finally:
        _watcher.reset(token)
        if watcher:
            watcher("", 0, 0)  # so that an error never lands on a half-drawn bar


def tracked(items: Iterable[Item], label: str, total: int) -> Iterator[Item]:
    """The items. Only the outermost loop reports, since its progress is the one that matters."""
    report = _watcher.get()
    if report is None or _label.get() not in ("", label):
        yield from items
        return
    _label.set(label)
    try:
        for done, item in enumerate(items):
            report(label, done, total)
            yield item
    finally:
        _label.set("")
        report(label, total, total)
