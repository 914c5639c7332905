"""Where each public file is kept. files.csv has a row for each file, with its size and checksum."""

import csv
from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from urllib.parse import quote

_HOST = "raw.githubusercontent.com"
_UNSTATED = "no licence is stated"


@dataclass(frozen=True)
class Origin:
    """A copy of a publisher's files in a public repository, at a fixed commit."""

    publisher: str
    repository: str
    commit: str
    terms: str = _UNSTATED


@dataclass(frozen=True)
class PublicFile:
    source: str  # a key of ORIGINS
    name: str  # in the cache
    path: str  # in the repository
    size_bytes: int
    sha256: str

    @property
    def address(self) -> str:
        """Its host and path, without a scheme."""
        origin = ORIGINS[self.source]
        return f"{_HOST}/{origin.repository}/{origin.commit}/{quote(self.path)}"


_MVPF = "Policy-Impacts/mvpf-climate", "211005c6c868fd30ac2089b75fa3b8eb9f2edd23"
_SUNROOF = "gjones1911/Low-Income-Solar-Data", "1094b949003a180e125f18a2005cd263b67dc072"
ORIGINS = {
    "cems": Origin("US EPA (CEMS)", "mattbutner/simple_dispatch", "17af8696555904b1e235b9203efc533303a72e09"),
    "egrid": Origin("US EPA (eGRID)", "tdeetjen/simple_dispatch", "84f14faf36fbaa5721aaaf8ac83c2257c6901658"),
    "avert": Origin("US EPA (AVERT)", "USEPA/AVERT", "5e970da32ce6ca380c90ceda2f41a8a48eb3fe24"),
    "demand": Origin(
        "US EIA (Form 930), cleaned by Ruggles and others",
        "truggles/EIA_Cleaned_Hourly_Electricity_Demand_Data",
        "b80145df5f92aba56c52ed45281831b93543fb3b",
        "CC BY 4.0",
    ),
    "ap3": Origin("N. Muller and others (AP3)", *_MVPF),
    "prices": Origin("US EIA (retail prices) and BLS (CPI)", *_MVPF),
    "sunroof_counties": Origin("Google (Project Sunroof)", *_SUNROOF),
    "sunroof_states": Origin("Google (Project Sunroof)", *_SUNROOF),
    "deepsolar_counties": Origin(
        "Stanford (DeepSolar-3M)", "rajanieprabha/DeepSolar-3M", "8188d3acaffeb55f171f7349d4c4ac3e861e65b6", "MIT"
    ),
    "deepsolar_virginia": Origin(
        "Stanford (DeepSolar)", "besmehenni/DeepSolar_adoption_Virginia", "1dee3a8ef727e1fb64fd54fd7a3df61eef122430"
    ),
    "acs": Origin(
        "US Census Bureau (ACS), compiled by OpenIntro",
        "OpenIntroStat/usdata",
        "3b9401ee7afab7f2c49323b84166c75bb5f2c667",
        "GPL-3",
    ),
    "vote": Origin(
        "tonmcg (the 2016 vote by county)",
        "tonmcg/US_County_Level_Election_Results_08-24",
        "faf9ef453d1f7775ec6e1caf6ecf56480e5c3f24",
    ),
    "weather": Origin("NREL (TMY3)", "haisummers/TMY3", "71e27ab5df1b98b3bbc6767ddaa54646d2ee7646"),
    "japan": Origin("T. Gerarden", "tgerarden/aem2850", "61c20fdc5e8023ec06d6c7fb90b77bf9529c3f64", "MIT"),
    "dgen": Origin("NREL (dGen)", "NREL/dgen", "e40cf4d2db793fe18d3b3304ffd0e93c61a1bbf8", "BSD-3-Clause"),
    "cambium": Origin(
        "NREL (Cambium 2022)", "jordan-joseph126/cmu-tare-model", "9ab7adae7b4e3709162f7913599de1665e1277de"
    ),
    "berkeley": Origin(
        "Berkeley Lab (Tracking the Sun)", "jhelvy/solar-learning-2021", "cb730d490eab03a22c709190c171ace0fc4da06d"
    ),
    "net_metering": Origin(
        "US EIA (Form 861M)", "kubarozwadowski/SEPANetMetering", "6f18f94645253c6370e5f7beb88382e32539b9b5"
    ),
}


@cache
def public_files() -> tuple[PublicFile, ...]:
    rows = csv.DictReader((files("solarcompute.sources.sets") / "files.csv").read_text("utf-8").splitlines())
    return tuple(PublicFile(row["source"], row["name"], row["path"], int(row["bytes"]), row["sha256"]) for row in rows)
