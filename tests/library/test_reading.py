import gzip
import io
import os
import re
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

from dprobgd.errors import InputError
from dprobgd.tables import delimited
from dprobgd.tables.options import ReadOptions
from dprobgd.tables.reading import read_table

CLEAN = """\
größe,income,member,town
1.5,1200,true,Köln
2.25,35000,false,Bonn
,999,true,Köln
-0.5,1234567,false,
"""
EXPECTED = {
    "größe": [1.5, 2.25, None, -0.5],
    "income": [1200, 35000, 999, 1234567],
    "member": [1, 0, 1, 0],
    "town": ["Köln", "Bonn", "Köln", None],
}


@pytest.fixture(params=[False, True], ids=["whole", "in small chunks"])
def read(request, tmp_path, monkeypatch):
    if request.param:
        monkeypatch.setattr(delimited, "_BLOCK_BYTES", 32)

    def read(content, **options):
        path = tmp_path / "table"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        table = read_table(path, ReadOptions(**options))
        read.notes = " ".join(table.notes)
        return {
            name: [None if pd.isna(v) else v for v in c] for name, c in table.to_frame().items()
        }

    return read


def workbook(*sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for rows in sheets:
        sheet = book.create_sheet()
        for row in rows:
            sheet.append(row)
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


FRAME = pd.read_csv(io.StringIO(CLEAN))
CELLS = [list(FRAME), *FRAME.astype(object).where(FRAME.notna(), None).values.tolist()]
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
FORMS = {
    "clean": CLEAN,
    **{
        name: CLEAN.encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")
    },
    "gzip": gzip.compress(CLEAN.encode()),
    "parquet": FRAME.set_axis([7, 3, 9, 1]).to_parquet(),
    "xlsx": workbook([["Survey"], [], *CELLS], [["a note"]]),
    "tabs": CLEAN.replace(",", "\t"),
    "decimal commas": EUROPEAN,
    "declared separator": "sep=;\n" + EUROPEAN,
    "thousands with points": EUROPEAN.replace("1200", "1.200").replace("1234567", "1.234.567"),
    "thousands with commas": CLEAN.replace("1200", '"1,200"').replace("35000", '"35,000"'),
    "thousands with spaces": CLEAN.replace("35000", "35\u00a0000").replace("1200", "$1200"),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN[:-1],
    "title": "Survey, 2024\nExported by a program\n\n" + CLEAN,
    "padded title": "Survey,,,\n,,,\n" + CLEAN,
    "units": CLEAN.replace("town\n", "town\nm,EUR,,\n"),
    "totals": CLEAN + "Total,1271766,,\n",
    "empty rows": CLEAN.replace("\n", "\n\n,,,\n  \n"),
    "empty columns": CLEAN.replace(",", ",,").replace("\n", ",,\n"),
    "spaces": CLEAN.replace(",", " , "),
    "missing": CLEAN.replace("\n,", "\nN/A,").replace(",\n", ",NULL\n"),
    "yes and no": CLEAN.replace("true", "Yes").replace("false", "NO"),
    "ones and zeros": CLEAN.replace("true", "1").replace("false", "0"),
    "minus sign": CLEAN.replace("-0.5", "−0.5"),
    "full-width digits": CLEAN.replace("-0.5", "－０．５").replace("999", "９９９"),
    "pandas index": FRAME.to_csv(),
    "R row names": "".join(
        f'"{i}",' * bool(i) + row for i, row in enumerate(CLEAN.splitlines(True))
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_reads_as_the_clean_file(read, form):
    assert read(FORMS[form]) == EXPECTED


@pytest.mark.parametrize("form", ["utf-16", "gzip", "parquet", "xlsx"])
def test_binary_forms_come_through_a_pipe(form, monkeypatch):
    source, sink = os.pipe()
    os.write(sink, FORMS[form])
    os.close(sink)
    with os.fdopen(source) as piped:
        monkeypatch.setattr("sys.stdin", piped)
        table = read_table(Path("-"), ReadOptions())
    assert table.columns["income"].tolist() == EXPECTED["income"]


@pytest.mark.parametrize(
    ("encoding", "word"),
    [("cp1251", "Москва столица"), ("cp932", "東京都の人口です"), ("cp1250", "Łódź żółta małą")],
)
def test_other_code_pages(read, encoding, word):
    assert read(f"a,b\n1,{word}\n2,{word}\n".encode(encoding))["b"] == [word] * 2
    assert "--encoding" in read.notes


def test_a_code_page_that_shows_only_late(read, monkeypatch):
    monkeypatch.setattr(delimited, "_HEAD_BYTES", 64)
    assert read(("a,b\n" + "1,x\n" * 50 + "2,é\n").encode("cp1252"))["b"][-1] == "é"


def test_ambiguous_numbers_need_the_option(read):
    text = "a;b\n1,234;5\n2,500;6\n"
    with pytest.raises(InputError, match=r"'a'.*'1,234'.*--decimal"):
        read(text)
    assert read(text, decimal=",")["a"] == [1.234, 2.5]
    assert read(text, decimal=".")["a"] == [1234, 2500]


def test_late_evidence_rereads_what_looked_plain(read):
    assert read("a;b\n" + "1.200;1\n" * 30 + "2,5;1\n" * 3)["a"] == [1200] * 30 + [2.5] * 3
    assert read("a,b\n" + "01,1\n" * 20 + "x,1\n" * 40)["a"] == ["01"] * 20 + ["x"] * 40


@pytest.mark.parametrize("delimiter", ",;")
@pytest.mark.parametrize("common", ['"1,500"', "1.500", "y"])
def test_no_one_row_changes_how_the_others_are_read(read, delimiter, common):
    def others(*odd_rows):
        rows = ["a,b", *[f"{common},7", "0,7"] * 10, *odd_rows]
        text = "\n".join(
            delimiter.join(re.fullmatch(r'(".*?"|[^,]*),(.*)', r).groups()) for r in rows
        )
        try:
            return str(read(text, numbers=("a", "b"))["a"][:20])
        except InputError:
            return None

    choices = ["1,1", '"1,5",1', '1,"1,5"', "1.5,1.5", "n,no"]
    for evidence in choices[1:4]:
        for count in range(4):
            assert len({others(*[evidence] * count, row) for row in choices} - {None}) <= 1


def test_a_stray_word_is_missing_and_noted(read):
    assert read("a,b\n" + "1.5,2\n" * 30 + "oops,2\n")["a"] == [1.5] * 30 + [None]
    assert "'oops'" in read.notes


def test_many_words_among_numbers_are_not_guessed_at(read):
    text = "a,b\n" + "".join(f"{i}.5,2\n" for i in range(80)) + "refused,2\n" * 30
    with pytest.raises(InputError, match=r"'refused'.*--na"):
        read(text)
    assert read(text, na=("Refused",))["a"].count(None) == 30


def test_codes_for_missing_match_by_value(read):
    assert read("a;b\n-200,0;1\n2,5;-200\n", na=("-200",)) == {"a": [None, 2.5], "b": [1, None]}


def test_words_that_only_look_special_stay_levels(read):
    assert read("a,b,c\n1,F,None\n2,M,Gold\n") == {
        "a": [1, 2],
        "b": ["F", "M"],
        "c": ["None", "Gold"],
    }


def test_dates_and_ids_are_left_out_with_a_note(read):
    rows = "".join(
        f"{i + 5},{i * 7},name {i},2024-01-{i % 9 + 10},10/03/2004,18.00.00,{i % 3}\n"
        for i in range(40)
    )
    text = "seq,patient_id,who,day,when,time,x\n" + rows
    assert list(read(text)) == ["x"]
    assert read.notes.count("Left out") == 6
    assert list(read(text, only=("SEQ,x",))) == ["seq", "x"]


def test_quoted_cells(read):
    assert read('a,b\n1,"x,\n""y"""\n2,5" nail\n')["b"] == ['x,\n"y"', '5" nail']


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("\n \n", "is empty"),
        ("a,b\n", "no rows"),
        ("a,b, a\n1,2,3\n", "duplicate header 'a', in columns 1 and 3"),
        (
            "Title\n\na,b\n" + "1,2\n\n" * 20 + "1,2,3\n",
            "line 44 has 3 fields where the header has 2",
        ),
        ("a,b,c\n1,2,3\n1,2\n4,5,6\n", "line 3 has 2 fields"),
        ('a,b,c\n1,2,x\n1,2,"x\n3,4,y\n5,6,z"\n7,8,x\n', "line 3 opens a quote"),
        ('a,b\n1,x\n1,"x\ny\n', "never closed"),
        ('a,b\nx,1\n"x,1\ny,2\nz",3\n', "line 3 opens a quote"),
        ("1,Ann\n2,Bob\n", "no header"),
        (("a,b\n" + "1,Köln\n" * 9).encode() + b"2,K\xf6ln\n3,x\n", "stray byte in the line '2,K"),
        (bytes(range(256)), "not a CSV"),
        (gzip.compress(CLEAN.encode())[:-12], "damaged"),
        (b"PAR1 broken", "damaged"),
        (b"PK\x03\x04 broken", "not a readable workbook"),
        (workbook(CELLS, CELLS), "--sheet"),
        (",".join(f"c{i}" for i in range(5001)) + "\n" + "1," * 5000 + "1\n", "limit is 5,000"),
    ],
    ids=lambda value: None if isinstance(value, str) and len(value) < 30 else "",
)
def test_bad_files_are_refused_with_the_cause(read, content, message):
    with pytest.raises(InputError, match=re.escape(message)):
        read(content)


def test_numbers_are_read_exactly(read):
    values = np.random.default_rng(0).normal(size=(200, 2)) * [1e-9, 1e12]
    text = "a,b\n" + "".join(f"{a!r},{b!r}\n" for a, b in values.tolist())
    assert list(read(text).values()) == values.T.tolist()
