import gzip

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from solarcompute import InputError
from solarcompute.storage.locating import locate
from solarcompute.tables import delimited, formats
from solarcompute.tables.reader import Inputs
from solarcompute.tables.schema import Column, Schema

SCHEMA = Schema(
    "t",
    (Column("id", "text"), Column("time", "hour"), Column("size_kw", blanks=True), Column("price_usd", optional=True)),
    key=("id", "time"),
)
CLEAN = "id,time,size_kw\n007,2017-07-01 18:00,1.5\nNA,2017-07-01 19:00,\n"
FRAME = pd.DataFrame(
    {
        "id": ["007", "NA"],
        "time": pd.to_datetime(["2017-07-01 18:00", "2017-07-01 19:00"], utc=True),
        "size_kw": [1.5, None],
    }
)


def read(source):
    inputs = Inputs({"t": source if isinstance(source, pd.DataFrame) else locate(source)})
    return inputs.read(SCHEMA), inputs


def assert_reads_as_clean(source):
    table, inputs = read(source)
    assert table.texts("id").tolist() == ["007", "NA"]
    assert table.hours("time").tolist() == [416370, 416371]
    np.testing.assert_array_equal(table.numbers("size_kw"), [1.5, np.nan])
    assert inputs.records["t"]["fingerprint"] == read(FRAME)[1].records["t"]["fingerprint"]


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode(),
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.replace("\n", "\r\n").encode(),
        CLEAN.replace(",", ";").encode(),
        CLEAN.replace(",", "\t").encode(),
        CLEAN.replace(",", " , ").replace("size_kw", "Size kW").encode(),
        ("\n" + CLEAN.replace("\n", "\n\n") + ",,\n").encode(),
        CLEAN.replace(" 18:00", "T14:00:00-04:00").replace(" 19:00", "T19:00:00Z").encode(),
        CLEAN.replace(",\n", ",NA\n").rstrip().encode(),
    ],
)
def test_csv_spellings(tmp_path, content):
    (tmp_path / "t.csv").write_bytes(content)
    assert_reads_as_clean(tmp_path / "t.csv")


def test_gzip_parquet_folders_and_partitions(tmp_path):
    (tmp_path / "t.csv.gz").write_bytes(gzip.compress(CLEAN.encode()))
    FRAME.assign(time=FRAME.time.dt.tz_convert("America/New_York")).to_parquet(tmp_path / "t.parquet")
    FRAME.to_parquet(tmp_path / "parts", partition_cols=["id"])
    (tmp_path / "parts" / "_SUCCESS").touch()
    for name in ("t.csv.gz", "t.parquet", "parts"):
        assert_reads_as_clean(tmp_path / name)
    assert_reads_as_clean(FRAME.set_index("id"))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "t.csv: the file is empty"),
        (b"id,time,size_kw\n", "t.csv: the table has no rows"),
        (b"id,id,time,size_kw\n", "header: the column id appears 2 times"),
        (CLEAN.encode() + b"\n\n8,2017-07-01,x\n", r"t.csv, row 6: size_kw \('x'\) is not a number"),
        (CLEAN.encode() + b"8,2017-07-01,1,5\n", "t.csv, row 4: it has 4 cells, but the header has 3"),
        (CLEAN.encode() + b"8,01/02/2017,1\n", r"row 4: .* day or the month first.* set read.t.date_order"),
        (b"PAR1 cut short", "t.csv: the file cannot be read"),
        (b"PK\x03\x04", "t.csv: the file cannot be read"),
    ],
)
def test_bad_files(tmp_path, content, message):
    (tmp_path / "t.csv").write_bytes(content)
    with pytest.raises(InputError, match=message):
        read(tmp_path / "t.csv")


def test_an_error_in_a_folder_names_the_file(tmp_path):
    for name in ("a", "b"):
        FRAME.to_parquet(tmp_path / f"{name}.parquet")
    with pytest.raises(InputError, match=r"b.parquet, row 1: .* is a duplicate of .*a.parquet, row 1"):
        read(tmp_path)


def test_a_misspelt_optional_column_is_reported():
    assert read(FRAME.assign(price_uds=1))[1].warnings == [
        "the DataFrame 't': the column 'price_uds' is not used. Did you mean price_usd?"
    ]


@given(
    rows=st.dictionaries(st.text('0a,"é;', min_size=1), st.floats(allow_infinity=False), min_size=1),
    batch_rows=st.integers(1, 5),
)
def test_every_format_gives_the_same_values_and_fingerprint(tmp_path_factory, rows, batch_rows):
    folder = tmp_path_factory.mktemp("formats")
    frame = pd.DataFrame({"id": list(rows), "time": FRAME.time[0], "size_kw": list(rows.values())})
    frame.to_csv(folder / "t.csv", index=False)
    frame.to_parquet(folder / "t.parquet")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(formats, "BATCH_ROWS", batch_rows)
        patch.setattr(delimited, "_BLOCK_CHARACTERS", 9 * batch_rows)
        results = [read(source) for source in (frame, folder / "t.csv", folder / "t.parquet")]
    for table, _ in results:
        assert table.texts("id").tolist() == list(rows)
        np.testing.assert_array_equal(table.numbers("size_kw"), frame.size_kw)
    assert len({inputs.records["t"]["fingerprint"] for _, inputs in results}) == 1
