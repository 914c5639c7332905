from dataclasses import replace

import numpy as np

from solarcompute.studies.installers.example import LEARNING, World
from solarcompute.studies.installers.settings import InstallersSettings


def world(seed=1, counties=6, supply=None, **learning):
    supply = {"simulated_states": 3000, **(supply or {})}
    settings = InstallersSettings(kind="installers", demand={"instruments": ["hardware_usd_per_w"]}, supply=supply)
    changes = {name: np.array(value) if name == "spillovers" else value for name, value in learning.items()}
    return World(seed, counties, replace(LEARNING, model=settings.supply.spillovers, **changes), settings)
