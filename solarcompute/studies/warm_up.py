"""The documented command `python -m solarcompute.studies.warm_up`, which runs `solarcompute.service.warm_up`."""

import runpy

if __name__ == "__main__":
    runpy.run_module("solarcompute.service.warm_up", run_name="__main__")
