import zipfile
from datetime import datetime, time

import numpy as np
import openpyxl
import pandas as pd
import pytest

from pp_wdro.errors import DispatchWarning, InputError
from pp_wdro.files import source
from pp_wdro.files.samples import read_samples
from pp_wdro.files.series import rows

pytestmark = pytest.mark.filterwarnings("error")

CLEAN = pd.DataFrame({"a": [1.5, 30.0], "b": [1200.25, -4.0]})


@pytest.fixture
def read(tmp_path):
    def read_text(text, saved_as="utf-8", **options):
        (tmp_path / "samples.csv").write_bytes(text.encode(saved_as))
        return read_samples(tmp_path / "samples.csv", **options)

    return read_text


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for name, lines in sheets.items():
        page = book.create_sheet(name)
        for line in lines:
            page.append(line)
    book.save(path)
    return path


@pytest.mark.parametrize(
    "text",
    [
        "a,b\n1.5,1200.25\n30,-4",
        "a\tb\r\n1,5\t1200,25\r\n30\t-4\r\n",
        "a;b\r1,5;1.200,25\r30;−4\r",
        "a;b\n1.5;1'200.25\n3e1;-4\n",
        'a,b\n"1,5","1 200,25"\n30,-4\n',
        "sep=|\na|b\n1.5|1200.25\n30|-4\n",
        "Wind export;;\nYear: 2020;;\n;;\n a ; b ;\n1,5;1200,25;\n;;\n30;-4;\n\n",
        ",a,b\n7,1.5,1200.25\n3,30,-4\n",
        ",Unnamed: 0,a,b\n0,0,1.5,1200.25\n1,1,30,-4\n",
        "a,b,Remarks\nMW,[MW]\n1.5,1200.25,checked\n30,-4\n",
    ],
)
def test_exports_read_like_the_clean_file(read, text):
    pd.testing.assert_frame_equal(read(text), CLEAN)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_unicode_encodings(read, encoding):
    assert read("Süd;Nord\n1,5;2\n", encoding).to_dict("list") == {"Süd": [1.5], "Nord": [2]}


def test_a_code_page_is_named_when_it_matters(read):
    with pytest.warns(DispatchWarning, match="Windows-1252.*Süd"):
        assert list(read("Süd\n1.5\n", "cp1252")) == ["Süd"]
    assert list(read("Łódź\n1.5\n", "cp1250", encoding="cp1250")) == ["Łódź"]


def test_one_column_with_decimal_commas(read):
    assert read("wind\n1,5\n2,25\n").wind.tolist() == [1.5, 2.25]


@pytest.mark.parametrize("index", [True, False])
@pytest.mark.parametrize("columns", [[0], [0, 1, 2], [3, 7, 9], ["wind", 4]])
def test_indices_as_pandas_writes_them(read, columns, index):
    frame = pd.DataFrame(np.random.default_rng(0).uniform(0, 99, (5, len(columns))), columns=columns)
    pd.testing.assert_frame_equal(read(frame.to_csv(index=index)), frame.rename(columns=str), check_exact=True)


@pytest.mark.parametrize("text", ["1.5,2.5\n3.5,4.5\n", "90,80\n70,85\n", "0,0\n1.5,2\n", "2020-01-01,5\n2020-01-02,6"])
def test_a_missing_header_is_refused(read, text):
    with pytest.raises(InputError, match="no header: row 1"):
        read(text)


def test_a_header_that_could_be_a_sample_is_warned_about(read):
    with pytest.warns(DispatchWarning, match="Row 1 .* column indices"):
        read("3,7\n10,20\n")
    assert read("3,7\n10,20\n", header_row=1).to_dict("list") == {"3": [10], "7": [20]}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a;b\n1,5;2,5\n3,5;9.737\n", r"row 3, column 2 \(b\): '9.737' is ambiguous"),
        ("a;b\n1.500;12\n", r"row 2, column 1 \(a\): '1.500' is ambiguous"),
        ("a;b\n1,5;2,5\n3,5;9.7\n", "row 3, column 2.*decimal mark ','"),
        ("a,b\n1,2\n\n3,\n5,6\n", "row 4, column 2.*missing"),
        ("a,b\nn/a,n/a\n3,4\n5,6\n", "row 2, column 1.*missing"),
        ("a,b\n1,inf\n3,4\n", "row 2, column 2.*'inf' is not a number"),
        ("a,b\n1,2,9\n3,4\n5,6\n", "row 2, column 3.*no column name"),
        ("a,,c\n1,2,3\n", "row 1, column 2.*no name"),
        ("Wind, WIND \n1,2\n", "row 1, column 2.*repeats column 1"),
        ("time,a\n2020-01-01,1\n2020-01-02,1\nTotal,2\n", "row 4, column 1.*summary"),
        ("a,b\n", "no samples"),
        ("\n\n", "no cells"),
        ("", "empty"),
        ("\0\0\1\2\0\0", "binary"),
    ],
)
def test_faults_name_their_place(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_options_settle_ambiguities(read):
    assert read("a;b\n1,5;9.737\n", decimal=",").b[0] == 9737
    assert read("a;b\n1.500;9.737\n", decimal=".").b[0] == 9.737
    assert read("a,b\n1,\n3,4\n", keep_gaps=True).b.isna().tolist() == [True, False]
    assert read("date,a\n01/02/2024,1\n", dayfirst=True).index[0] == pd.Timestamp("2024-02-01")


@pytest.mark.parametrize("option", [{"decimal": ";"}, {"encoding": "none"}, {"sheet": "a"}, {"header_row": 9}])
def test_bad_options_are_named(read, option):
    with pytest.raises(InputError, match=next(iter(option))):
        read("a\n1\n", **option)


def test_the_decimal_mark_holds_across_a_long_file(read):
    text = "a;b\n" + "0;0\n" * 60_000 + "1,5;2\n" * 60_000
    assert read(text).a.sum() == 90_000
    with pytest.raises(InputError, match="row 120002, column 1"):
        read(text + "9.737;2\n")


@pytest.mark.parametrize(
    ("names", "cells", "stamp"),
    [
        ("", "2024-02-01 13:00:00", "2024-02-01 13:00"),
        ("t", "2024-02-01T13:00+01:00", "2024-02-01 12:00Z"),
        ("Datum;Uhrzeit", "01.02.2024;13:00", "2024-02-01 13:00"),
        ("Datum;von;bis", "01.02.2024;13:00;13:15", "2024-02-01 13:00"),
        ("MTU", "01.02.2024 13:00 - 01.02.2024 14:00", "2024-02-01 13:00"),
        ("Date;Time", "2024-01-31;24:00", "2024-02-01"),
        ("t", "1/13/2024 1:00 PM", "2024-01-13 13:00"),
        ("t", "13/01/2024", "2024-01-13"),
        ("t", "13 Jan 2024", "2024-01-13"),
    ],
)
def test_time_columns_become_the_index(read, names, cells, stamp):
    samples = read(f"{names};a\n{cells};1,5\n")
    assert samples.a.to_dict() == {pd.Timestamp(stamp): 1.5}


@pytest.mark.parametrize(("names", "cells"), [("date", "01/02/2024"), ("Date,Hour", "2024-02-01,1"), ("t", "13:00")])
def test_ambiguous_times_stay_text(read, names, cells):
    assert read(f"{names},a\n{cells},1.5\n").a.to_dict() == {cells.replace(",", " "): 1.5}


def test_offsets_that_change_with_the_clock(read):
    index = read("t,a\n2024-10-27 02:00+02:00,1\n2024-10-27 02:00+01:00,2\n").index
    assert index[1] - index[0] == pd.Timedelta("1h")


def test_a_workbook_with_title_dates_and_text_numbers(tmp_path):
    day = datetime(2024, 2, 1)
    lines = [["Export"], [], ["Date", "Time", 3, "b"], [day, time(1), 9.737, "2,5"], [day, time(2), 4, 5]]
    samples = read_samples(workbook(tmp_path / "s.xlsx", Notes=[["Read me"]], Wind=lines))
    assert samples.to_dict("list") == {"3": [9.737, 4], "b": [2.5, 5]}
    assert samples.index[1] == pd.Timestamp("2024-02-01 02:00")


def test_several_sheets_need_a_choice(tmp_path):
    path = workbook(tmp_path / "s.xlsx", Forecast=[["a"], [1]], Actual=[["a"], [2]])
    with pytest.raises(InputError, match="Forecast, Actual"):
        read_samples(path)
    assert read_samples(path, sheet="Actual").a[0] == 2


def test_size_limits(read, tmp_path, monkeypatch):
    monkeypatch.setattr(source, "MAX_BYTES", 10_000)
    monkeypatch.setattr(source, "MAX_UNPACKED_BYTES", 10_000)
    monkeypatch.setattr(rows, "MAX_CELLS", 100)
    with zipfile.ZipFile(tmp_path / "s.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/worksheets/sheet1.xml", " " * 20_000)
    with pytest.raises(InputError, match=r"unpacked workbook.*limit"):
        read_samples(tmp_path / "s.xlsx")
    with pytest.raises(InputError, match=r"the file has.*limit"):
        read("a\n" + "1\n" * 6000)
    with pytest.raises(InputError, match="100 cells"):
        read("a\n" + "1\n" * 200)


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(InputError, match=r"absent\.csv: cannot be opened"):
        read_samples(tmp_path / "absent.csv")
