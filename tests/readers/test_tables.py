"""A table gives the same values as its clean twin, or a message that says where and why."""

import csv
import datetime
import gzip
import io
import logging

import numpy as np
import openpyxl
import pyarrow as pa
import pyarrow.feather
import pyarrow.parquet
import pytest

from rayrcd import InputError
from rayrcd.readers import text
from rayrcd.readers.tables import read_table

NAMES, COSTS, UPPER = ["007", "NA", "Köln", "1e3"], [0.5, -1.25, 1200.5, 3.0], [1.0, None, 2.5, None]
CLEAN = "node,unit cost,upper\n007,0.5,1\nNA,-1.25,\nKöln,1200.5,2.5\n1e3,3,\n"
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
ARROW = pa.table({"node": NAMES, "unit cost": COSTS, "upper": UPPER})


def saved(write, table=ARROW):
    write(table, buffer := io.BytesIO())
    return buffer.getvalue()


def workbook(*sheets):
    book = openpyxl.Workbook()
    for rows in sheets:
        page = book.create_sheet()
        for row in rows:
            page.append(row)
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


ROWS = [["node", "unit cost", "upper"], *zip(NAMES, COSTS, UPPER, strict=True)]
TWINS = {
    "clean": CLEAN,
    "tabs": CLEAN.replace(",", "\t"),
    "gzip": gzip.compress(CLEAN.encode()),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 with no mark": CLEAN.encode("utf-16-be"),
    "Windows-1252": CLEAN.encode("cp1252"),
    "decomposed accents": CLEAN.replace("ö", "o\u0308"),
    "old Mac line ends": CLEAN.replace("\n", "\r").rstrip(),
    "decimal commas": GERMAN,
    "thousands marks": GERMAN.replace("1200", "1.200"),
    "quoted thousands": CLEAN.replace("1200.5", '"1,200.5"').replace("-", "−"),
    "Excel's hint": "sep=;\n" + GERMAN,
    "title": "Costs, by plant\n\n" + CLEAN,
    "padded title": "Costs;;\n;;\n" + GERMAN,
    "comments": "# exported, today, by hand\n" + CLEAN,
    "empty rows and columns": CLEAN.replace("\n", ",,\n").replace("NA", ",,,,\n\nNA") + " \n",
    "trailing commas on the rows only": CLEAN.replace("\n", ",\n").replace("upper,", "upper"),
    "spaces and case": CLEAN.replace(",", " , ")
    .replace("node", "NODE")
    .replace("unit cost", '"Unit_Cost"')
    .replace('" ', '"'),
    "Parquet": saved(pyarrow.parquet.write_table),
    "Arrow": saved(pyarrow.feather.write_feather),
    "Arrow with categories": saved(
        pyarrow.feather.write_feather, ARROW.set_column(0, "node", ARROW[0].dictionary_encode())
    ),
    "xlsx": workbook([["Costs"], [], *ROWS]),
    "xlsx with a sheet of notes": workbook([["Read me"], ["Made today"]], ROWS),
}


@pytest.fixture
def table(tmp_path):
    def read(content, **options):
        (tmp_path / "t").write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(tmp_path / "t", **options)

    return read


@pytest.mark.parametrize("kind", TWINS)
def test_twins(kind, table):
    found = table(TWINS[kind])
    assert len(found.columns) == 3 and found.text(found.require("node")) == NAMES
    assert found.numbers(found.require("unit cost")).tolist() == COSTS
    assert found.numbers("upper", np.inf).tolist() == [1, np.inf, 2.5, np.inf]


REFUSED = {
    "line 3, column 'b': the cell is empty": "a,b\n1,2\n3,\n",
    "line 5, column 'b': 'n/a' is not a number": 'node,b\n"x\ny",2\n\nz,n/a\n',
    "row 2, column 'b': the cell is empty": saved(
        pyarrow.parquet.write_table, pa.table({"a": [1, 2], "b": [1, None]})
    ),
    "'NaN' is not a finite": "a,b\n1,2\n3,NaN\n",
    "line 3: there are 1 cells": "a,b\n1,2\n3\n4,5\n",
    "line 2: there are 3 cells": "a,b\n1,2,3\n4,5,6\n",
    "line 2: a quote is opened": 'a,b\n"1,2\n3,4\n',
    "'1,234' could mark thousands or decimals": 'a,b\n1,"1,234"\n',
    "'1.234' could mark thousands or decimals": "a;b\n1;1.234\n",
    "'2.5' is not a number with a decimal comma": "a;b\n1;1,5\n1;1,25\n1;2.5\n",
    "header holds only numbers": "1.5,2\n3,4\n",
    "'b' more than once": "b,b\n1,2\n",
    "row of totals": "node,b\nx,1\ny,2\nTotal,3\n",
    "'city' holds 'Ulm', not numbers.*exclude": "city,b\nUlm,1\n",
    "'day' holds '2026-01-02'": saved(
        pyarrow.parquet.write_table, pa.table({"day": [datetime.date(2026, 1, 2)], "b": [1]})
    ),
    "'column 2' has no name": "a,,b\n1,0.5,2\n",
    "'=A2' is not a number": workbook([["a", "b"], [1, 2], [3, "=A2"]]),
    "tables on the sheets": workbook(ROWS, ROWS),
    "line 2: this is not UTF-8.*cp1251": "node,b\nКиев,1\n".encode("cp1251"),
    "no rows": "a,b\n",
    "is empty": "",
    "damaged": saved(pyarrow.parquet.write_table)[:-20],
    "cannot be read": gzip.compress(CLEAN.encode())[:-12],
}


@pytest.mark.parametrize("message", REFUSED)
def test_refusals(message, table):
    with pytest.raises(InputError, match=message):
        found = table(REFUSED[message])
        found.matrix(found.features(None, [], ["node"], lenient=False))


def test_options_settle_what_is_ambiguous(table):
    assert table("a;b\n1;1.234\n", decimal=",").numbers("b") == [1234]
    assert table("value\n1,5\n2,5\n", decimal=",").numbers("value").tolist() == [1.5, 2.5]
    assert table("node\nКиев\n".encode("cp1251"), encoding="cp1251").text("node") == ["Киев"]
    assert table(workbook(ROWS, [["x", "y"], [1, 2]]), sheet="Sheet2").columns == ["x", "y"]


def test_nothing_is_guessed_or_dropped_in_silence(table, caplog):
    with caplog.at_level(logging.WARNING):
        found = table(",note,a,b\n0,é,1,2\n1,y,3,4\n".encode("cp1252"))
        assert found.features(None, ["B"], [], lenient=True) == ["a"]
    assert all(
        word in caplog.text for word in ("Windows-1252", "unnamed row index", "'note' holds no numbers")
    )
    assert found.features(["b", "a"], [], [], lenient=False) == ["b", "a"]


def test_a_file_that_unpacks_past_the_limit(table, monkeypatch):
    monkeypatch.setattr(text, "_MAX_BYTES", 10**6)
    with pytest.raises(InputError, match="unpacks to more than 1 MB"):
        table(gzip.compress(b"a\n" + b"1\n" * 10**6))


@pytest.mark.parametrize("seed", range(150))
def test_random_tables_come_back_as_written(seed, table):
    random = np.random.default_rng(seed)
    rows, width = random.integers(1, 9), random.integers(1, 5)
    letters = [*"ab07eé ,;\"'|=\n北"]
    names = [f"n{''.join(random.choice(letters, random.integers(5)))}{row}" for row in range(rows)]
    values = np.round(
        random.normal(size=(rows, width)) * 10.0 ** random.integers(-3, 6), random.choice([0, 2, 12])
    )
    delimiter = random.choice([*",;\t|"])
    mark = random.choice([*".,"]) if delimiter != "," else "."
    quoting, ending = random.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]), random.choice(["\n", "\r\n"])
    writer = csv.writer(
        buffer := io.StringIO(), delimiter=delimiter, quoting=int(quoting), lineterminator=ending
    )
    writer.writerows([["A title"], []][: random.integers(3)])
    writer.writerow(["node", *(f"c{k}" for k in range(width))])
    for name, row in zip(names, values.tolist(), strict=True):
        writer.writerows(
            [[name, *(repr(value).replace(".", mark) for value in row)], []][: random.integers(1, 3)]
        )
    found = table(buffer.getvalue().encode(random.choice(["utf-8", "utf-8-sig", "utf-16"])))
    assert found.text("node") == names and (found.matrix(found.columns[1:]) == values).all()


def test_a_table_with_no_header_does_not_lose_its_first_row(table):
    with pytest.raises(InputError, match="first row must name the columns"):
        table("a,1\nb,2\nc,6\n").features(None, [], [], lenient=True)
    assert table("node,2025,2026\na,1,2\n").features(None, [], ["node"], lenient=True) == ["2025", "2026"]
