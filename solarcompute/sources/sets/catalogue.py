"""The list of data sets."""

from collections.abc import Callable
from dataclasses import dataclass

import pandas as pd

from solarcompute.sources.sets import origins, small, us2017, us2022
from solarcompute.sources.sets.origins import ORIGINS, PublicFile
from solarcompute.sources.sets.workshop import Workshop


@dataclass(frozen=True)
class DataSet:
    description: str
    job_file: str  # in jobs/
    sources: tuple[str, ...]
    assemble: Callable[[Workshop], None]
    assumptions: tuple[str, ...]

    @property
    def files(self) -> list[PublicFile]:
        return [file for file in origins.public_files() if file.source in self.sources]

    @property
    def credits(self) -> dict[str, list[str]]:
        """Its publishers, under the terms that the copies of their files state."""
        by_terms: dict[str, list[str]] = {}
        for source in self.sources:
            by_terms.setdefault(ORIGINS[source].terms, []).append(ORIGINS[source].publisher)
        return by_terms

    @property
    def terms(self) -> str:
        return " ".join(f"For {'; '.join(names)}: {terms}." for terms, names in self.credits.items())


_GRID = "cems", "egrid", "avert", "demand", "ap3"
SETS = {
    "us2017": DataSet(
        "Power plants, load and counties of the United States in 2017, for a subsidy job",
        "us2017.yaml",
        (*_GRID, "sunroof_counties", "deepsolar_counties", "acs", "vote", "prices", "weather"),
        us2017.assemble,
        us2017.ASSUMPTIONS,
    ),
    "us2022": DataSet(
        "The solar markets and future grid of 48 states in 2022, for a pathway job",
        "us2022.yaml",
        ("sunroof_states", "dgen", "net_metering", "berkeley", "prices", "cambium"),
        us2022.assemble,
        us2022.ASSUMPTIONS,
    ),
    "virginia": DataSet(
        "Virginia's census tracts, for a subsidy job",
        "virginia.yaml",
        ("deepsolar_virginia",),
        small.virginia,
        small.VIRGINIA_ASSUMPTIONS,
    ),
    "japan": DataSet(
        "Japan's market for modules from 2010 to 2015, for an innovation job",
        "japan-innovation.yaml",
        ("japan",),
        small.japan,
        small.JAPAN_ASSUMPTIONS,
    ),
}


def listing() -> pd.DataFrame:
    return pd.DataFrame(
        {
            "name": name,
            "description": each.description,
            "files": len(each.files),
            "download_mb": sum(file.size_bytes for file in each.files) / 1e6,
            "publishers": "; ".join(ORIGINS[source].publisher for source in each.sources),
            "terms": each.terms,
        }
        for name, each in SETS.items()
    )
