"""Settings that every job kind has."""

from collections.abc import Sequence
from typing import Annotated, Any, ClassVar, Self

from pydantic import AfterValidator, model_validator

from solarcompute.errors import InputError, suggest
from solarcompute.quarters import parse_quarter, quarter_name
from solarcompute.sections import REQUIRED, Section, refusal, setting
from solarcompute.tables.reading import Reading

BASELINE = "baseline"  # the current policy, in every table
_CODES_OF_SIGNS = {"$": "USD", "£": "GBP", "€": "EUR"}


def _currency_code(text: str) -> str:
    code = _CODES_OF_SIGNS.get(text.strip(), text.strip().upper())
    if not (len(code) == 3 and code.isascii() and code.isalpha()):
        raise refusal(f"'{text}' is not a currency's code. Write it like GBP, EUR or CHF.")
    return code


Currency = Annotated[str, AfterValidator(_currency_code)]


class Bootstrap(Section):
    replications: int = setting(
        0, "Resamples behind the intervals. 0 switches them off.", "count", ge=0, le=10_000_000, essential=True
    )
    max_failure_share: float = setting(0.1, "The run stops if more replications than this fail.", "share", ge=0, le=1)

    @property
    def limits(self) -> tuple[int, float]:
        """As `Stages.replicate` takes them."""
        return self.replications, self.max_failure_share


class JobSettings(Section):
    input_names: ClassVar[tuple[str, ...]] = ()
    # By dotted name. A run stored under one of these still answers a job that leaves the setting out.
    former_defaults: ClassVar[dict[str, Any]] = {}

    kind: str = setting(REQUIRED, "The model to run.", essential=True)
    title: str | None = setting(None, "The report's title.")
    notes: tuple[str, ...] = setting((), "Paragraphs for the report, on sources and assumptions.")
    currency: Currency = setting("USD", "The ISO code of the inputs' money, for what is printed. Nothing is converted.")
    synthetic: bool = setting(False, "Whether the inputs are made up. Results are then labelled so.")
    seed: int = setting(0, "Starts every random stream.", "none", ge=0)
    bootstrap: Bootstrap = setting(Bootstrap(), "Intervals from resampling the data.")
    read: dict[str, Reading] = setting({}, "How to read each input table, where its file cannot say.")

    @model_validator(mode="after")
    def _reads_its_own_tables(self) -> Self:
        for name in self.read:
            if name not in self.input_names:
                raise refusal(f"unknown table. {suggest(name, self.input_names)}", "read", name)
        return self

    def check_inputs(self, given: set[str]) -> str | None:
        """What is wrong with this choice of input tables, if anything."""
        missing = [name for name in self.input_names if name not in given]
        return f"the table '{missing[0]}' is missing." if missing else None

    def replication_counts(self) -> dict[str, int]:
        """The settings that may rise without making it another job."""
        return {"bootstrap.replications": self.bootstrap.replications}

    def identity(self) -> dict[str, Any]:
        """All that a stored result depends on. More replications only add to those already done."""
        counts = {"replications", "max_failure_share"}
        printed = dict.fromkeys(("title", "notes", "currency"), True)
        return self.model_dump(mode="json", exclude={**printed, "bootstrap": counts})

    def added_to(self, base: type["JobSettings"]) -> list[str]:
        """The settings that this kind adds to another, which the other's stages cannot read."""
        return [name for name in type(self).model_fields if name not in base.model_fields]


def check_names(names: Sequence[str], setting: str, reserved: str | None = None) -> None:
    for index, name in enumerate(names):
        if name == reserved:
            raise refusal(f"'{reserved}' is the name of the current policy.", setting, index, "name")
        if name in names[:index]:
            raise refusal(f"two {setting} are named '{name}'.", setting, index, "name")


def _quarter(text: str) -> str:
    if (number := parse_quarter(text)) is None:
        raise refusal(f"'{text}' is not a quarter. Write it like 2008Q1.")
    return quarter_name(number)


Quarter = Annotated[str, AfterValidator(_quarter)]


class SettingError(InputError):
    """A setting that the input tables contradict. The job adds the file and the line."""

    def __init__(self, cause: str, *path: str | int) -> None:
        super().__init__(cause)
        self.path = path
