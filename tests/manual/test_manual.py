import io
import re
import shlex
import shutil

import numpy as np
import pandas as pd
import pytest
import typer
import yaml

import solarcompute
from solarcompute.cli.main import app
from solarcompute.sections import NO_UNIT
from solarcompute.service import kinds
from solarcompute.service.loading import load_job
from solarcompute.sources.sets.catalogue import SETS
from tests.conftest import REPOSITORY
from tests.manual.reference import reference
from tests.mirror import serving

PAGES = {page.stem: page for page in (REPOSITORY / "README.md", *sorted(REPOSITORY.glob("docs/*.md")))}
COMMAND = typer.main.get_command(app)


def blocks(page, *languages):
    """Each block's language, text, and any file that the paragraph above says to save it as."""
    for above, language, text in re.findall(r"((?:.+\n)*)\n```(\w+)\n((?:.*\n)*?)```", PAGES[page].read_text()):
        if language in languages:
            yield language, text, next(iter(re.findall(r"Save this as `(.+?)`", above)), None)


def commands(text):
    lines = (
        shlex.split(re.sub(r"\[--.*?\]", "", part), comments=True)
        for part in re.split("&&|\n", text.replace("\\\n", ""))
    )
    return [words[1:] for words in lines if words[:1] == ["solarcompute"]]


def follow(page, leave_out=None, **names):
    for language, text, file in blocks(page, "sh", "python", "yaml", "csv"):
        if file:
            with open(file, "w") as saved:
                saved.write(text)
        elif language == "python":
            exec(text, names)
        elif language == "sh":
            for words in commands(text):
                if not (leave_out and leave_out in " ".join(words)):
                    assert not COMMAND.main(words, standalone_mode=False)
    return names


@pytest.fixture
def mirror(tmp_path_factory, monkeypatch):
    with serving(monkeypatch, tmp_path_factory.mktemp("cache")) as server:
        yield server


@pytest.fixture
def quick(tmp_path, monkeypatch, mirror):
    """An empty folder, in which jobs run without Ray or a bootstrap, and downloads stay on loopback."""
    run = solarcompute.run

    def run_quickly(job, **options):
        given = options.pop("overrides", ())
        changes = (
            given | {"bootstrap.replications": 0} if isinstance(given, dict) else [*given, "bootstrap.replications=0"]
        )
        return run(job, **options | {"serial": True, "cpus": None}, overrides=changes)

    monkeypatch.setattr(solarcompute, "run", run_quickly)
    monkeypatch.chdir(tmp_path)
    return tmp_path


def assert_valid(job):
    for each in job.get("alternatives", ()):
        each |= {"inputs": dict.fromkeys(each["inputs"], pd.DataFrame())} if "inputs" in each else {}
    assert load_job(job | {"inputs": dict.fromkeys(job.get("inputs", ()), pd.DataFrame()), "output": "run"}).points


def test_the_reference_is_current():
    assert PAGES["reference"].read_text() == reference(), "run `make reference`"


@pytest.mark.parametrize("kind", kinds.KINDS)
def test_every_setting_has_a_description_and_every_number_a_unit(kind):
    schema = kinds.study(kind).settings.model_json_schema()
    for section in (schema, *schema["$defs"].values()):
        for name, field in section["properties"].items():
            assert field["description"].endswith("."), name
            is_number = any(each.get("type") in ("number", "integer") for each in field.get("anyOf", [field]))
            assert field["unit"] != NO_UNIT or not is_number or name == "seed", name


def test_the_page_on_policies(quick, example_job, capsys):
    run = solarcompute.run(example_job("subsidy"), output="study/run", overrides={"reforms": []})
    follow("policies", leave_out="--intervals", run=run)
    assert "Under 'rebate' in TX" in capsys.readouterr().out
    several = yaml.safe_load(next(text for _, text, _ in blocks("policies", "yaml") if "solve_for" in text))
    assert run.whatif(several)["solved"]["policy"].tolist() == ["funded", "restored"]
    ((_, table, _),) = blocks("policies", "csv")
    assert len(run.whatif(pd.read_csv(io.StringIO(table)))["solved"]) == 1


@pytest.mark.parametrize("page", PAGES)
def test_links_commands_and_job_files_are_valid(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", PAGES[page].read_text()):
        file = PAGES[page].parent / target if target else PAGES[page]
        assert file.is_file(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", file.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w-]", "", each.lower().replace(" ", "-")) for each in headings]
    for _, text, _ in blocks(page, "sh"):
        for name, *arguments in commands(text):
            COMMAND.commands[name].make_context(name, arguments)
    for _, text, _ in blocks(page, "yaml"):
        job = yaml.safe_load(text)
        if job.keys() & {"kind", "read", "sweep"}:
            smallest = {"kind": "subsidy", "inputs": dict.fromkeys(("tracts", "states", "marginal_damages"))}
            assert_valid(smallest | job if job.get("kind", "subsidy") == "subsidy" else job)


@pytest.mark.parametrize("file", sorted(REPOSITORY.glob("jobs/*.yaml")), ids=lambda file: file.name)
def test_the_shipped_job_files_are_valid(file):
    assert_valid(yaml.safe_load(file.read_text()))


def test_no_job_or_users_page_points_outside_the_checkout():
    files = [*REPOSITORY.glob("jobs/*"), *(file for name, file in PAGES.items() if name != "development")]
    assert [file.name for file in files if "../shared" in file.read_text()] == []


def test_the_readme(quick, capsys):
    assert len(follow("README", leave_out="us2017")["run"]["outcomes"])
    assert "The subsidy job is valid" in capsys.readouterr().out


def test_the_tutorial_takes_virginia_from_nothing_to_a_report(quick, mirror, shared_data):
    (file,) = SETS["virginia"].files
    mirror.files[file.address] = (shared_data / "public" / "deepsolar" / file.name).read_bytes()
    run = follow("tutorial")["run"]
    assert run.manifest["inputs"]["tracts"]["rows"] == 1873
    assert "Left out" not in (quick / "virginia" / "run" / "report.html").read_text()
    assert set(run["outcomes"]["policy"]) == {"baseline", "by_tract", "best"}


def test_the_python_snippets(quick, shared_data, tiny_folder, tiny_run):
    rng, count = np.random.default_rng(0), 600
    data = pd.DataFrame(
        {name: rng.normal(size=count) for name in ("wage", "age", "cost", "tax", "income", "log_population")}
    )
    data = data.assign(
        price=5 + data["cost"] + data["tax"] + rng.normal(size=count), hours=rng.normal(30, 20, count).clip(0, 60)
    )
    data = data.assign(**{name: rng.poisson(1.5, count) for name in ("visits", "deaths", "packs")})
    data = data.assign(**dict.fromkeys(("clinic", "state", "firm"), np.arange(count) % 40))
    data = data.assign(year=np.arange(count) // 40, market=np.arange(count) // 6, sellers=rng.normal(size=count))
    data["share"] = np.exp(-3 - 0.3 * data["price"] + 0.3 * data["sellers"])
    sizes, edges = rng.lognormal(4, 1, 200_000), np.linspace(10_000, 150_000, 561)
    names = {
        "data": data,
        "incomes": pd.DataFrame({"market": np.repeat(np.arange(100), 5), "income": rng.lognormal(0, 0.2, 500)}),
        "market": 0,
        "sizes": sizes[(sizes <= 100) | (sizes > 104)],
        "edges": edges,
        "counts": np.histogram(1000 * sizes, edges)[0],
        "run": tiny_run,
        "jobs": [],
        **{name: next(tiny_folder.glob(f"{name}.*")) for name in ("plants", "generation", "load")},
    }
    shutil.copy(shared_data / "public" / "california" / "pge_contra_costa_2022.csv.gz", "pge.csv.gz")
    snippets = [text for page in PAGES.keys() - {"README", "tutorial"} for _, text, _ in blocks(page, "python")]
    assert len(snippets) > 7
    for text in sorted(snippets):
        if "connection(" not in text:  # it starts Ray, as tests/runtime/test_ray.py does
            exec(text, dict(names))
