import gzip
import io
import json
import os
import re
import threading
import zipfile

import openpyxl
import pytest

from graphbandit.files import json_values, opening
from graphbandit.files.logs.columns import Columns
from graphbandit.files.logs.reading import read_counts, read_log
from graphbandit.files.tables import FileError, read_json

CLEAN = "user,arm,reward,chance\nZoë,007,1,0.25\nNA,1e5,0,0.011\nZoë,a b,0,1\n"
PULLS = [("Zoë", "007", 1, 0.25), ("NA", "1e5", 0, 0.011), ("Zoë", "a b", 0, 1.0)]
HEADER = ["user", "arm", "reward", "chance"]
RECORDS = [dict(zip(HEADER, pull, strict=True)) for pull in PULLS]
LINES = "".join(json.dumps(record) + "\n" for record in RECORDS)
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")


def pulls_of(path):
    return list(read_log(path, Columns(propensity="chance")))


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    return packed(book)


def packed(book):
    stream = io.BytesIO()
    book.save(stream)
    return stream.getvalue()


SAME = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-le"),
    "utf-16 big end": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "windows-1252": CLEAN.encode("cp1252"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last newline": CLEAN.rstrip(),
    "dos end": CLEAN + "\x1a",
    "decimal commas": SEMICOLONS,
    "quoted decimal commas": CLEAN.replace("0.25", '"0,25"'),
    "declared delimiter": "sep=;\n" + SEMICOLONS,
    "declared odd delimiter": "sep=~\r\n" + CLEAN.replace(",", "~"),
    "bars": CLEAN.replace(",", "|"),
    "spaces": CLEAN.replace(",", " , "),
    "header case": CLEAN.replace("user,arm,reward", " User ,ARM,Re_ward"),
    "title": "Mailing, March\n\n" + CLEAN,
    "title that is a heading": "User\n" + CLEAN,
    "padded title": "[Draft] Mailing;;;\nFrom:;CRM;;\n;;;\n" + SEMICOLONS,
    "comment": "# a, b, c, d, e\n" + CLEAN,
    "blank rows": "\n" + CLEAN.replace("\n", "\n\n,,,\n \xa0\n\xa0, , ,\n"),
    "trailing delimiters": CLEAN.replace("\n", ",,\n"),
    "row numbers": "".join(f"{n or ''},{row}\n" for n, row in enumerate(CLEAN.splitlines())),
    "percentages": CLEAN.replace("0.25", "25%").replace("0.011", "1.1 %"),
    "reward words": CLEAN.replace(",1,", ",TRUE,").replace(",0,", ",no,"),
    "reward floats": CLEAN.replace(",1,", ",1.0,").replace(",0,", ",0.00,"),
    "text formula": CLEAN.replace("007", '="007"'),
    "gzip": gzip.compress(CLEAN.encode("utf-16")),
    "json": json.dumps(RECORDS, indent=1),
    "json lines": LINES.encode("utf-8-sig"),
    "json lines, keys in any case": LINES.replace('"user"', '"User"', 1),
    "json one after another": "".join(json.dumps(record, indent=1) for record in RECORDS),
    "json booleans": LINES.replace('"reward": 1', '"reward": true'),
    "json wrapped": json.dumps({"count": 3, "data": RECORDS}),
    "json arrays": json.dumps([HEADER, *PULLS]),
    "json array a line": "\n".join(map(json.dumps, [HEADER, *PULLS])),
    "json split": json.dumps({"columns": HEADER, "index": [0, 1, 2], "data": PULLS}),
    "json columns": json.dumps({name: [row[name] for row in RECORDS] for name in HEADER}),
    "xlsx": workbook(log=[HEADER, *PULLS]),
    "xlsx gzipped": gzip.compress(workbook(log=[HEADER, *PULLS])),
    "xlsx offset": workbook(log=[["Mailing"], [], *([None, *row] for row in [HEADER, *PULLS])]),
    "xlsx notes": workbook(notes=[["a", "b"], ["c", "d"]], log=[HEADER, *PULLS], empty=[]),
}


@pytest.mark.parametrize("form", SAME)
def test_a_file_as_people_save_it_reads_as_the_clean_one(saved, form):
    assert pulls_of(saved(SAME[form])) == PULLS


REFUSED = {
    "empty": ("", ": the file is empty"),
    "short row": (CLEAN + "a,b\n", ", line 5, column 'reward': the header has 4 columns, but"),
    "long row": (CLEAN + "a,b,1,0,5\n", ", line 5, column 5: .* holds ',' needs quotes"),
    "line after a cell of two": (CLEAN + '"a\nb",c,1,1\nx\n', ", line 7, column 'arm'"),
    "unclosed quote": (CLEAN + '"a,b,1,1\nc,d,1,1\n', ", line 5: a quoted cell is not closed"),
    "stray quotes": (CLEAN + '"a,b,1,1\n"c,d,1,1\n', ", line 5: a quoted cell is not closed"),
    "heading twice": ("user,arm,reward,User\n", ", line 1: columns 1 and 4 are both named"),
    "missing column": ("user,item,reward\n", ", line 1: there is no column 'arm', .* --arm"),
    "data above header": ("a,b,1,1\n" + CLEAN, ", line 1: this looks like data"),
    "header again": (CLEAN + CLEAN, ", line 5, column 'reward': 'reward' is not a reward"),
    "nul": (CLEAN + "a\0,b,1,1\n", ", line 5: there is a NUL"),
    "mixed encodings": (CLEAN.encode() + b"\xe9,b,1,1\n", r", line 5: .* mixes UTF-8 \(line 2\)"),
    "cyrillic": (CLEAN.replace("Zoë", "Москва").encode("cp1251"), ", line 2: the encoding is"),
    "shift jis": (CLEAN.replace("Zoë", "セウオ").encode("cp932"), ", line 2: the encoding is"),
    "cut utf-16": (CLEAN.encode("utf-16")[:-1], ", line 4: the file starts as UTF-16"),
    "cut gzip": (gzip.compress(CLEAN.encode())[:-5], ": the gzip file is cut short"),
    "cut xlsx": (SAME["xlsx"][:-40], ": this zip file is damaged"),
    "xls": (b"\xd0\xcf\x11\xe0\xa1\xb1", r": this is an old \(.xls\)"),
    "code fence": (f"```csv\n{CLEAN}```\n", ": this is Markdown"),
    "two sheets": (workbook(a=[HEADER, *PULLS], b=[HEADER, *PULLS]), ": the sheets 'a', 'b'"),
    "xlsx cell": (workbook(a=[HEADER, [], ["u", "a", 2, 1]]), ", row 3, column 'reward': '2'"),
    "cut json": (json.dumps(RECORDS)[:-1], r", line 1, column \d+: not valid JSON"),
    "bad json line": (LINES + '{"user": a}\n', ", line 4, column 10: not valid JSON"),
    "json comment": ("// March\n" + LINES, ", line 1, column 1: not valid JSON"),
    "json field twice": (LINES + '{"arm": 1, "arm": 2}', ", line 4: the field 'arm' is given"),
    "json field lacking": (LINES + '{"arm": "a"}', ", line 4, column 'user': the id is empty"),
    "json other shape": (LINES + "[1]", ", line 4: this row is not an object"),
    "json surrogate": (LINES.replace("NA", r"\ud800"), ", line 2, column 'user': .* surrogate"),
    "json nul": (LINES.replace("NA", r"\u0000"), ", line 2, column 'user': .* NUL"),
    "json too deep": ("[" * 100_000, ", line 1: the JSON is nested too deeply"),
}


@pytest.mark.parametrize("form", REFUSED)
def test_a_refusal_names_the_place_and_the_cause_in_one_line(saved, form):
    content, message = REFUSED[form]
    path = saved(content)
    with pytest.raises(FileError, match=f"^{re.escape(str(path))}{message}") as refusal:
        pulls_of(path)
    assert "\n" not in str(refusal.value)


def test_a_missing_file_and_a_folder_are_named(tmp_path):
    with pytest.raises(FileError, match="absent: No such file"):
        pulls_of(tmp_path / "absent")
    with pytest.raises(FileError, match="Is a directory"):
        pulls_of(tmp_path)


def test_a_skipped_title_is_remarked_on_once(saved, caplog):
    path = saved(SAME["title"])
    assert pulls_of(path) == pulls_of(path)
    assert [each for each in caplog.messages if "title" in each.removeprefix(str(path))] == [
        f"{path}, line 3: took this as the header, and skipped the title 'Mailing March'"
    ]


def test_windows_1252_is_found_when_its_first_letter_comes_late(saved):
    rows = opening.CHUNK // 6 + 1
    text = "user,arm,reward\n" + "u,a,0\n" * rows + "«\xa0été\xa0»,a,1\n"
    assert read_counts(saved(text.encode("cp1252"))) == {
        ("u", "a"): (rows, 0),
        ("«\xa0été\xa0»", "a"): (1, 1),
    }


def test_a_sheet_is_chosen_by_name(saved):
    path = saved(workbook(March=[HEADER, PULLS[0]], April=[HEADER, *PULLS[1:]]))
    assert pulls_of(f"{path}#April") == PULLS[1:]
    with pytest.raises(FileError, match="no sheet 'May', only 'March', 'April'"):
        pulls_of(f"{path}#May")


def test_a_workbook_gives_ids_as_they_are_shown(saved):
    book = openpyxl.Workbook()
    book.active.append(HEADER)
    book.active.append([12.0, 7, True, 0.5])
    book.active["B2"].number_format = "000"
    assert pulls_of(saved(packed(book))) == [("12", "007", 1, 0.5)]


def test_a_workbook_that_understates_its_size_loses_no_row(saved):
    stream = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(SAME["xlsx"])) as old, zipfile.ZipFile(stream, "w") as new:
        assert b"A1:D4" in old.read("xl/worksheets/sheet1.xml")
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(b"A1:D4", b"A1:D2"))
    assert pulls_of(saved(stream.getvalue())) == PULLS


def test_a_pipe_can_be_read_twice(tmp_path):
    pipe = tmp_path / "pipe"
    os.mkfifo(pipe)
    threading.Thread(target=pipe.write_bytes, args=[SAME["gzip"]], daemon=True).start()
    assert pulls_of(pipe) == pulls_of(pipe) == PULLS


def test_nested_json_fields_have_dotted_names_and_numbers_keep_their_digits(saved):
    path = saved('{"visitor": {"land": " fr"}, "arm": 1e5, "reward": 1, "tags": [{"a": 1}]}')
    assert read_counts(path, Columns(["visitor.land"])) == {(" fr", "1e5"): (1, 1)}


@pytest.mark.parametrize("chunk", [1, 7, 50])
def test_json_reads_the_same_wherever_its_chunks_end(saved, monkeypatch, chunk):
    monkeypatch.setattr(json_values, "CHUNK", chunk)
    assert pulls_of(saved(json.dumps(RECORDS * 9, indent=1))) == PULLS * 9
    with pytest.raises(FileError, match="line 28, column 12: not valid JSON"):
        pulls_of(saved(LINES * 9 + '  {"user": a}\n' + LINES))


def test_a_document_is_read_in_any_encoding_and_its_faults_are_placed(saved):
    assert read_json(saved(gzip.compress('{"é": [1, 0.5]}'.encode("utf-16")))) == {"é": [1, 0.5]}
    with pytest.raises(FileError, match="line 2, column 7: not valid JSON"):
        read_json(saved('{"a": 1,\n "b": }'))
    with pytest.raises(FileError, match=r"line 2, column 1: .* more follows"):
        read_json(saved("{}\n{}"))
