"""State of the whole process, which runs in several threads must share."""

import os
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from typing import Generic, TypeVar

Value = TypeVar("Value")


class SharedContext(Generic[Value]):
    """The first to hold it enters the context, and the last to let go leaves it."""

    def __init__(self) -> None:
        self.lock = threading.RLock()
        self._open = ExitStack()
        self.holders = 0

    @contextmanager
    def hold(self, context: Callable[[], AbstractContextManager[Value]], anew: bool = False) -> Iterator[Value]:
        with self.lock:
            if anew or not self.holders:
                self._value = self._open.enter_context(context())
            self.holders += 1
        try:
            yield self._value
        finally:
            with self.lock:
                self.holders -= 1
                if not self.holders:
                    self._open.close()


@contextmanager
def environment(**values: str) -> Iterator[None]:
    """Set environment variables for a while."""
    before = {name: os.environ.get(name) for name in values}
    os.environ.update(values)
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value
