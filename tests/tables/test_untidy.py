"""Files as people really save them."""

import gzip
import io
import shutil
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st

import solarcompute
from solarcompute import InputError
from solarcompute.service.kinds import KINDS
from solarcompute.storage.locating import locate
from solarcompute.tables.reader import Inputs
from solarcompute.tables.reading import Reading
from solarcompute.tables.schema import Column, Schema
from tests.helpers import edit_table, read_input


def as_text(frame, number=str, time="%Y-%m-%d %H:%M"):
    written = {name: frame[name].map(number, "ignore") for name in frame.select_dtypes("number") if name != "year"}
    return frame.assign(**written, **{name: frame[name].dt.strftime(time) for name in times_in(frame)})


def times_in(frame):
    return list(frame.select_dtypes(["datetime", "datetimetz"]))


def zoneless(frame):
    return frame.assign(**{name: frame[name].dt.tz_localize(None) for name in times_in(frame)})


def german_spreadsheet(frame, path):
    cells = as_text(frame, lambda x: f"{x:,}".translate(str.maketrans(",.", ".,")), "%d.%m.%Y %H:%M")
    body = cells.rename(columns=str.upper).to_csv(sep=";", index=False, lineterminator="\r\n")
    path.write_bytes(f"Übersicht;;\r\n;;\r\n{body};;\r\n".encode("cp1252"))


def american_spreadsheet(frame, path):
    cells = as_text(frame, "{:,}".format, "%b %d, %Y %I:%M %p")
    path.write_text(
        cells.rename(columns=lambda name: f" {name.replace('_', ' ').title()} ").to_csv(index=False), "utf-8-sig"
    )


def unicode_text(frame, path):
    padded = frame.assign(**{name: " " + frame[name] + " " for name in frame.select_dtypes("str")})
    path.write_text(padded.to_csv(sep="\t", index=False).replace("\n", "\n\n", 5), "utf-16")


def workbook(frame, path):
    with path.open("wb") as file, pd.ExcelWriter(file, engine="openpyxl") as book:
        pd.DataFrame({"Notes": ["None"]}).to_excel(book, sheet_name="About", index=False)
        zoneless(frame).to_excel(book, sheet_name="Data", startrow=2, startcol=1, index=False)


def stata(frame, path):
    texts = dict.fromkeys(frame.select_dtypes("str"), object)
    zoneless(frame).astype(texts).to_stata(path, write_index=False, version=118)


def zipped(frame, path):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("data/table.csv", frame.to_csv(index=False))
        archive.writestr("__MACOSX/._table.csv", b"\0")


FORMS = [german_spreadsheet, american_spreadsheet, unicode_text, workbook, stata, zipped]


def fingerprints(job):
    return {name: record["fingerprint"] for name, record in solarcompute.check(job)["inputs"].items()}


@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind != "dispatch"])  # subsidy reads dispatch's tables
def test_every_form_of_every_kinds_inputs_reads_the_same(kind, example_job, tiny_folder, tmp_path):
    folder = tiny_folder if kind == "subsidy" else example_job(kind).parent
    job = yaml.safe_load((folder / "job.yaml").read_text())
    frames = {name: read_input(folder / file) for name, file in job["inputs"].items()}
    for name, frame in frames.items():  # a workbook keeps 15 digits
        numbers = frame.select_dtypes("floating").map(lambda x: float(f"{x:.7g}"))
        frames[name] = frame.astype(dict.fromkeys(frame.select_dtypes("category"), "str")).assign(**numbers)
        if "date" in frame:
            frames[name]["date"] = pd.to_datetime(frame["date"])
    clean = fingerprints(job | {"inputs": frames})
    for save in FORMS:
        # Writing a large workbook is slow, and no different.
        files = {name: tmp_path / name for name, frame in frames.items() if save is not workbook or len(frame) < 30_000}
        for name, path in files.items():
            save(frames[name], path)
        assert fingerprints(job | {"inputs": frames | files}) == clean, save.__name__


def read(tmp_path, content, *columns, key=(), **settings):
    (tmp_path / "t").write_bytes(content.encode() if isinstance(content, str) else content)
    return Inputs({"t": locate(tmp_path / "t")}, {"t": Reading(**settings)}).read(Schema("t", columns, key))


@given(
    values=st.lists(st.decimals(-(10**9), 10**9, places=3).map(lambda x: x.normalize() + 0), min_size=1, max_size=6),
    decimal=st.sampled_from(".,"),
    grouping=st.sampled_from(["", " ", "'", "other"]),
    delimiter=st.sampled_from(",;\t"),
)
def test_numbers_are_read_rightly_or_the_setting_is_named(tmp_path_factory, values, decimal, grouping, delimiter):
    marks = str.maketrans({".": decimal, ",": {".": ",", ",": "."}[decimal] if grouping == "other" else grouping})
    cells = pd.DataFrame({"id": "a", "x": [f"{value:,f}".translate(marks) for value in values]})
    content, folder = cells.to_csv(sep=delimiter, index=False), tmp_path_factory.mktemp("numbers")
    expected = [float(value) for value in values]
    assert read(folder, content, Column("x"), decimal=decimal).numbers("x").tolist() == expected
    try:
        found = read(folder, content, Column("x")).numbers("x").tolist()
    except InputError as error:
        assert "set read.t.decimal" in str(error)
    else:
        # Where the file shows no decimal comma, a comma-separated or tabbed one has decimal points.
        assert found == expected or (
            decimal == "," and delimiter != ";" and cells["x"].str.fullmatch(r"-?\d{1,3}([.,]\d{3})?").all()
        )


@given(
    days=st.lists(st.dates(pd.Timestamp("1990").date(), pd.Timestamp("2060").date()), min_size=1, max_size=4),
    spelling=st.sampled_from(
        ["%m/%d/%Y", "%d/%m/%Y", "%d.%m.%y", "%d-%b-%y", "%B %d, %Y", "%Y%m%d", "%d%b%Y", "%Y/%m/%d"]
    ),
)
def test_dates_are_read_rightly_or_the_setting_is_named(tmp_path_factory, days, spelling):
    content = pd.DataFrame({"date": [day.strftime(spelling) for day in days]}).to_csv(index=False)
    arguments = tmp_path_factory.mktemp("dates"), content, Column("date", "date")
    try:
        table = read(*arguments)
    except InputError as error:
        assert "set read.t.date_order" in str(error) and all(day.day <= 12 for day in days)
        table = read(*arguments, date_order="day_first" if spelling.startswith("%d") else "month_first")
    assert table.frame["date"].dt.date.tolist() == days


@given(
    start=st.sampled_from(
        [
            b"",
            b"x,y\n1,2\n",
            b"PK\x03\x04",
            b"\x1f\x8b",
            b"PAR1",
            b"<stata_dta>",
            b"\xff\xfe",
            b"\xd0\xcf\x11\xe0",
            b"\x72\x02\x01",
        ]
    ),
    rest=st.binary(max_size=200),
)
def test_any_bytes_give_a_table_or_an_error_that_names_the_file(tmp_path_factory, start, rest):
    try:
        assert len(read(tmp_path_factory.mktemp("bytes"), start + rest, Column("x"), Column("y")))
    except InputError as error:
        assert str(error).startswith(("t:", "t,"))


def test_local_times_across_clock_changes(tmp_path):
    hours, column = pd.date_range("2017-11-05 03:00Z", periods=6, freq="h"), Column("time", "hour")
    content = "time\n" + "\n".join(hours.tz_convert("America/New_York").strftime("%Y-%m-%d %H:%M"))
    with pytest.raises(InputError, match=r"duplicate.*clocks changed then: set `timezone`"):
        read(tmp_path, content, column, key=("time",))
    with pytest.raises(InputError, match=r"row 4: .* comes twice.*read.t.repeated_hour"):
        read(tmp_path, content, column, timezone="America/New_York")
    table = read(tmp_path, content, column, timezone="America/New_York", repeated_hour="in_order")
    assert table.frame["time"].tolist() == hours.tz_localize(None).tolist()
    with pytest.raises(InputError, match="does not exist in America/New_York"):
        read(tmp_path, "time\n2017-03-12 02:00\n", column, timezone="America/New_York")


def test_keys_match_across_spellings(tmp_path):
    content = "tract,state,firm\n1001020100,alabama,Acme\n6001400100.0,CALIFORNIA,ACME\n51001090100, va ,Acme\0\n"
    table = read(tmp_path, content, *(Column(name, "text") for name in ("tract", "state", "firm")))
    assert table.plain().to_numpy().T.tolist() == [
        ["01001020100", "06001400100", "51001090100"],
        ["AL", "CA", "VA"],
        ["Acme"] * 3,
    ]
    assert read(tmp_path, content, Column("firm", "text"), exact_keys=True).texts("firm")[1] == "ACME"
    with pytest.raises(InputError, match="rounded by a spreadsheet"):
        read(tmp_path, "tract\n5.1001E+10\n", Column("tract", "text"), key=("tract",))


def test_a_job_from_windows_maps_its_own_columns(tiny_job):
    clean = fingerprints(tiny_job)
    edit_table(tiny_job.parent / "tracts.csv", lambda t: t.rename(columns={"households": "Homes (2017)"}))
    with pytest.raises(InputError, match=r"households is missing.*read.tracts.columns"):
        solarcompute.check(tiny_job)
    text = tiny_job.read_text().replace("tracts.csv", ".\\tracts.csv") + "title: Café\n"
    text += "read:\n\ttracts:\n\t\tcolumns: {households: Homes (2017)}\n"
    for encoding in ("utf-8-sig", "utf-16", "cp1252"):
        tiny_job.write_bytes(text.replace("\n", "\r\n").encode(encoding))
        assert fingerprints(tiny_job) == clean


@pytest.mark.parametrize(
    ("kind", "table", "column", "factor", "hint"),
    [
        ("subsidy", "states", "electricity_usd_per_kwh", 100, "cents"),
        ("subsidy", "states", "install_usd_per_panel", 1 / 250, "for a watt"),
        ("subsidy", "tracts", "college", 100, "percent"),
        ("subsidy", "plants", "capacity_mw", 1000, "kW"),
        ("subsidy", "load", "load_mwh", 1000, "kWh"),
        ("innovation", "markets", "price_usd_per_w", 100, "cents"),
        ("innovation", "markets", "price_subsidy", 100, "percent"),
    ],
)
def test_unit_mistakes_are_named(example_job, tiny_folder, tmp_path, kind, table, column, factor, hint):
    folder = shutil.copytree(tiny_folder if kind == "subsidy" else example_job(kind).parent, tmp_path / "job")
    edit_table(next(folder.glob(f"{table}.*")), lambda t: t.assign(**{column: t[column] * factor}))
    try:
        said = " ".join(solarcompute.check(folder / "job.yaml")["warnings"])
    except InputError as error:
        said = str(error)
    assert column in said and hint in said


def test_limits_are_refused_with_their_reason(tmp_path):
    book, far = openpyxl.Workbook(), io.BytesIO()
    book.active["A1"], book.active["XFD1048576"] = "x", 1
    book.save(far)
    with zipfile.ZipFile(swollen := io.BytesIO(), "w", zipfile.ZIP_DEFLATED, compresslevel=6) as archive:
        archive.writestr("t.csv", np.zeros(101_000_000, np.uint8).tobytes())
    nested = gzip.compress(gzip.compress(gzip.compress(gzip.compress(b"x\n1\n"))))
    for content, message in (
        (far.getvalue(), "reaches to cell XFD1048576"),
        (swollen.getvalue(), "expands to over 200 times"),
        (nested, "nest more than 3 deep"),
        (b"x" * 9_000_000, "a line is longer"),
    ):
        with pytest.raises(InputError, match=message):
            read(tmp_path, content, Column("x"))


def test_a_workbooks_numbers_stay_numbers_beside_typed_text(tmp_path):
    book, saved = openpyxl.Workbook(), io.BytesIO()
    for cell in ("x", 7.125, 30, "7,5", "1.234,50 €", "$-", "Source: a register"):
        book.active.append([cell])
    book.save(saved)
    assert read(tmp_path, saved.getvalue(), Column("x")).numbers("x").tolist() == [7.125, 30, 7.5, 1234.5, 0]


def test_quotes_may_span_lines_but_never_swallow_rows(tmp_path):
    assert len(read(tmp_path, 'x,note\n1,"two\nlines"\n2,5" pipe\n\nSource: EIA\n', Column("x"))) == 2
    for rest in ('3,ok\n4,"fine"\n5,ok\n', "3,ok"):
        with pytest.raises(InputError, match="row 3: a quotation mark opens"):
            read(tmp_path, 'x,note\n1,ok\n2,"big\n' + rest, Column("x"))


def test_a_date_that_could_start_with_its_year_is_refused(tmp_path):
    with pytest.raises(InputError, match="could start with the year"):
        read(tmp_path, "date\n17-07-30\n", Column("date", "date"))
