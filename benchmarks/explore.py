"""answers through the page's server, from request to parsed reply, against the model's own time on the real data"""

import json
import time
from urllib.parse import parse_qs, urlsplit

import numpy as np
import requests

import solarcompute
from benchmarks.measuring import Result, scratch
from benchmarks.shipped import shipped_jobs
from solarcompute.runtime.engine import load_model
from solarcompute.service import kinds
from solarcompute.service.exploring.session import POLICY_FILE
from solarcompute.storage.locating import locate

QUICK = {"us2017.yaml": {"bootstrap.replications": 0, "alternatives": []}, "us2022.yaml": {"uncertainty.draws": 0}}
MOVES = (
    ("us2017.yaml", "CA", "subsidy_usd_per_panel", np.arange(10, 260, 10)),
    ("us2017.yaml", "", "install_price_scale", np.arange(50, 100, 2)),
    ("us2022.yaml", "", "carbon_usd_per_tonne", np.arange(50, 300, 10)),
    ("us2022.yaml", "", "budget_usd", np.arange(50, 300, 10)),
)


def measure():
    runs = {
        name: solarcompute.run(shipped_jobs()[name], output=scratch(), overrides=changes, progress=False)
        for name, changes in QUICK.items()
    }
    for name, place, control, values in MOVES:
        run, file = runs[name], scratch() / POLICY_FILE
        study = kinds.study(run.kind)
        query = study.whatif
        settings = study.settings.model_validate(run.manifest["points"][0]["settings"])
        model, times = load_model(query.model, run.folder.root / run.manifest["models"][0]["file"]), []
        with solarcompute.explore(run, browser=False) as page, requests.Session() as client:
            base, client.trust_env = page.partition("/?")[0], False
            client.headers["X-Token"] = parse_qs(urlsplit(page).query)["token"][0]
            for value in values:  # in turn, and each once, so that no answer comes from memory
                body, started = (
                    json.dumps({"place": place, "values": {place: {control: str(value)}}}),
                    time.perf_counter(),
                )
                assert not client.post(f"{base}/answer", body).json()["faults"]
                served = time.perf_counter() - started
                file.write_bytes(client.post(f"{base}/download/{POLICY_FILE}", body).content)
                listing = query.forms.read(locate(file)).validate(query.forms.listing)
                started = time.perf_counter()
                own = query.evaluate(model, settings, listing).tables["outcomes"]
                times.append((served, time.perf_counter() - started))
                assert (
                    repr(float(own["fiscal_cost_usd"].iloc[-1]))
                    in client.post(f"{base}/download/totals.csv", body).text
                )
        served, alone = 1000 * np.median(times, axis=0)
        detail = f"{served:.0f} ms through the server, and {alone:.0f} ms in the model"
        yield Result(f"{run.kind}, {control}: share of the limit", served / (1.5 * alone + 20), detail, at_most=1)
