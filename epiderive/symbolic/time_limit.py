"""Stop SymPy when it runs on. It has no limit of its own, and some inputs keep it busy for ever."""

import ctypes
import threading
from collections.abc import Callable
from typing import TypeVar

Value = TypeVar("Value")


class _OutOfTime(BaseException):
    """Not an Exception, so that no handler inside SymPy takes it for its own."""


def within(seconds: float, work: Callable[[], Value]) -> Value | None:
    """The work's result, or None if it takes longer. Unlike a signal, this works in any thread and on Windows."""
    thread, running = ctypes.c_ulong(threading.get_ident()), threading.Lock()

    def interrupt() -> None:
        if running.acquire(blocking=False):
            ctypes.pythonapi.PyThreadState_SetAsyncExc(thread, ctypes.py_object(_OutOfTime))

    timer = threading.Timer(seconds, interrupt)
    timer.daemon = True
    try:
        timer.start()
        try:
            return work()
        finally:
            timer.cancel()
            if not running.acquire(blocking=False):
                timer.join()  # the interruption is on its way, and must land in here
    except _OutOfTime:
        return None
