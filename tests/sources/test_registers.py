"""Overlapping files, rows that are no data, and the German register's XML."""

import zipfile

import pandas as pd
import pytest

from solarcompute import InputError, import_files
from solarcompute.tables import markup

HEADER = "Application Id,App Approved Date,System Size DC\n"


def imported(folder, *texts, source="dgstats", **options):
    files = [folder / str(k) / "systems.csv" for k in range(len(texts))]
    for file, text in zip(files, texts, strict=True):
        file.parent.mkdir(exist_ok=True)
        file.write_text(text)
    return import_files(source, files, folder / "out", overwrite=True, **options)


def sizes(found):
    return found["installations"]["capacity_kw"].tolist()


def test_overlapping_files(tmp_path):
    found = imported(tmp_path, HEADER + "a,2020-01-01,4\nb,2020-01-01,5\n", HEADER + "b,2020-01-01,5\nc,2020-01-01,4\n")
    assert sizes(found) == [4, 5, 4] and found.dropped == {"a system whose register number is in an earlier file": 1}
    unnumbered = HEADER + ",2020-01-01,4\n,2020-01-01,4\n", HEADER + ",2020-01-01,4\n,2020-01-02,6\n"
    assert "1 rows have the same date, size" in repr(imported(tmp_path, *unnumbered))
    assert sizes(imported(tmp_path, *unnumbered, drop_repeats=True)) == [4, 4, 6]


def test_totals_and_units_are_skipped_with_a_note(tmp_path):
    rows = [["", "yyyy-mm-dd", "(kW)"], ["a", "2020-01-01", "4"], ["Total", "2020-01-02", "5"], ["", "Total", "9"]]
    pd.DataFrame(rows, columns=HEADER.strip().split(",")).to_excel(tmp_path / "systems.xlsx", index=False)
    text = HEADER + "".join(",".join(row) + "\n" for row in rows)
    for found in (imported(tmp_path, text), import_files("dgstats", tmp_path / "systems.xlsx", tmp_path / "book")):
        assert sizes(found) == [4, 5] and "row of units" in repr(found) and "row of totals" in repr(found)
    with pytest.raises(InputError, match=r"row 2: capacity_kw \('4 kW'\)"):
        imported(tmp_path, HEADER + "a,,4 kW\n")


def test_the_publishers_date_order_yields_to_the_files(tmp_path):
    usual = imported(tmp_path, HEADER + "a,1/2/2020,4\n")
    assert usual["installations"]["date"][0].month == 1
    other = imported(tmp_path, HEADER + "a,1/2/2020,4\nb,13/2/2020,4\n")
    assert other["installations"]["date"][0].month == 2 and "with the day first" in repr(other)
    with pytest.raises(InputError, match="--date-order"):
        imported(tmp_path, "Inbetriebnahmedatum,Bruttoleistung\n1/2/2020,4\n", source="mastr")


def test_tracking_the_suns_batteries(tmp_path):
    text = "installation_date,PV_system_size_DC,battery_rated_capacity_kWh\n2020-01-01,4,13.5\n2020-01-01,5,-1\n"
    assert imported(tmp_path, text, source="tracking-the-sun")["installations"]["storage"].fillna(0).tolist() == [1, 0]


def unit(number, status=35, more=""):
    return (
        f"<EinheitSolar><EinheitMastrNummer>SEE{number}</EinheitMastrNummer><Energietraeger>2495</Energietraeger>"
        f"<Inbetriebnahmedatum>2010-05-06</Inbetriebnahmedatum><Bruttoleistung>{number}.125</Bruttoleistung>"
        f"<EinheitBetriebsstatus>{status}</EinheitBetriebsstatus>{more}</EinheitSolar>"
    )


def test_the_whole_bulk_export_in_small_batches(tmp_path, monkeypatch):
    monkeypatch.setattr(markup, "BATCH_RECORDS", 1)
    monkeypatch.setattr(markup, "_BLOCK_BYTES", 101)
    members = {
        "EinheitenSolar_1.xml": unit(1) + unit(2, status=31) + unit(3, more="<Ort>Münster &amp; Land</Ort>"),
        "EinheitenSolar_2.xml": unit(3) + unit(4),
        "Marktakteure_1.xml": "<Marktakteur><Ort>A</Ort><Postleitzahl>1</Postleitzahl></Marktakteur>",
    }
    with zipfile.ZipFile(tmp_path / "export.zip", "w") as archive:
        for name, records in members.items():
            archive.writestr(name, f'<?xml version="1.0" encoding="UTF-16"?><All>{records}</All>'.encode("utf-16"))
    found = import_files("mastr", tmp_path / "export.zip", tmp_path)
    assert sizes(found) == [1.125, 3.125, 4.125] and found["installations"]["city"][1] == "Münster & Land"
    assert found.dropped["not built"] == 1 and "<Marktakteur> are skipped" in repr(found)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (f'<!DOCTYPE All [<!ENTITY a "b">]><All>{unit(1, more="<Ort>&a;</Ort>")}</All>', "DOCTYPE"),
        (f'<!DOCTYPE All SYSTEM "absent.dtd"><All>{unit(1)}</All>', "DOCTYPE"),
        (f"<All>{unit(1)}", "cut short"),
        (f"<All>{unit(1, more='<Bruttoleistung>2</Bruttoleistung>')}</All>", "row 1: <Bruttoleistung> appears twice"),
    ],
)
def test_unsound_xml_is_refused(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        imported(tmp_path, text, source="mastr")
