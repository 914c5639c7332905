"""What stages need from whatever runs their tasks, and the plain loop that `--serial` uses."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Generator, Iterable
from dataclasses import dataclass
from typing import Any, TypeVar

from solarcompute.errors import InputError, StorageError
from solarcompute.storage.bundles import read_bundle, restore
from solarcompute.storage.location import Location

Result = TypeVar("Result")
Record = TypeVar("Record")
Calls = Iterable[tuple[Any, ...]]
Count = Callable[[], int] | None

# A value in the object store. As a task's argument it arrives as the value itself.
Shared = Any


def load_model(kind: type[Record], file: Location) -> Record:
    bundle = read_bundle(file)
    if bundle is None:
        raise StorageError(f"{file.uri}: the stored model is missing or damaged. Run the job again to restore it.")
    return restore(kind, bundle)


def itself(model: Record) -> Record:
    """The query with which tasks take the whole model from its holder."""
    return model


@dataclass(frozen=True)
class HeldModel:
    """An estimated model, rebuilt from its parquet file by whoever holds it."""

    ask: Callable[..., Any]  # ask(query, *arguments) is query(model, *arguments), computed where the model is
    engine: "Engine"

    def share(self, query: Callable[..., Any], *arguments: Any) -> Shared:
        """The answer, for tasks to take. It passes through the driver, so that it outlasts the holder's node."""
        return self.engine.share(self.ask(query, *arguments))


class Engine(ABC):
    @property
    @abstractmethod
    def workers(self) -> int: ...

    @abstractmethod
    def share(self, value: Any) -> Shared: ...

    @abstractmethod
    def as_completed(self, task: Callable[..., Result], calls: Calls, items_left: Count = None) -> Generator[Result]:
        """Results in any order. `calls` is drawn on only as workers come free.

        `items_left` falls as the caller takes in results, and tells how long the rest will take.
        """

    @abstractmethod
    def hold(self, kind: type, file: Location, warm_name: str | None = None) -> HeldModel:
        """With `warm_name`, the holder outlives this engine, serves later callers and leaves when idle."""

    @abstractmethod
    def use_output(self, output: Location) -> None:
        """Make sure that every task can reach the output."""

    def expect_repeats(self, repeats: int) -> None:  # noqa: B027
        """The stages that follow are likely to be run so many more times, as in a sweep."""


class SerialEngine(Engine):
    @property
    def workers(self) -> int:
        return 1

    def share(self, value: Any) -> Shared:
        return value

    def as_completed(self, task: Callable[..., Result], calls: Calls, items_left: Count = None) -> Generator[Result]:
        return (task(*arguments) for arguments in calls)

    def hold(self, kind: type, file: Location, warm_name: str | None = None) -> HeldModel:
        model: Any = load_model(kind, file)
        return HeldModel(lambda query, *arguments: query(model, *arguments), self)

    def use_output(self, output: Location) -> None:
        """This process reaches whatever it can name."""


def refuse_local_output(output: Location) -> InputError:
    return InputError(
        f"{output.uri}: a local folder cannot serve a cluster of several nodes or on other machines, because each "
        "worker writes its own results and no shared disk is assumed. Use an s3:// output."
    )
