"""A file as people really save it gives the tape of a clean one, or says what is wrong."""

import bz2
import codecs
import gzip
import io
import lzma
import random
import re
import zipfile

import pytest

from slackwater.errors import InputError
from slackwater.marketdata.readers import ReadProgress
from slackwater.marketdata.readers.source import MAX_LINE_LENGTH
from slackwater.textfile import decode, read_text
from tests.marketdata.readers.samples import (
    LOBSTER,
    LOBSTER_NAME,
    SAMPLES,
    TAPE,
    WRDS,
    read,
    save,
    skipped,
)


def zipped(members):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in members.items():
            archive.writestr(name, text)
    return content.getvalue()


def rejoined(join):
    return lambda text: "".join(join(re.split("[,|]", row)) + "\n" for row in text.splitlines())


ENCODINGS = {
    "mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16-be": lambda text: codecs.BOM_UTF16_BE + text.encode("utf-16-be"),
    "unmarked utf-16": lambda text: text.encode("utf-16-le"),
    "utf-32": lambda text: text.encode("utf-32"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "dos end": lambda text: text.encode() + b"\x1a",
    "joined": lambda text: b"".join(row.encode("utf-8-sig") for row in text.splitlines(True)),
}
FILES = {
    **ENCODINGS,
    "no last newline": str.rstrip,
    "empty rows": lambda text: "\n" + text.replace("\n", "\n \n"),
    "comments": lambda text: "# exported, today\n" + text + "# the end\n",
    "gzip": lambda text: gzip.compress(text.encode("utf-16")),
    "two gzips": lambda text: gzip.compress(text[:50].encode()) + gzip.compress(text[50:].encode()),
    "bzip2": lambda text: bz2.compress(text.encode()),
    "xz": lambda text: lzma.compress(text.encode()),
}
TABLES = {
    "tabs": rejoined("\t".join),
    "decimal commas": rejoined(
        lambda cells: ";".join(re.sub(r"(\d)\.(\d+)$", r"\1,\2", c) for c in cells)
    ),
    "quoted": rejoined(lambda cells: ",".join(f'"{cell}"' for cell in cells)),
    "spaced": rejoined(", ".join),
    "last separator": rejoined(lambda cells: ",".join([*cells, ""])),
    "bare separators": lambda text: rejoined(",".join)(text) + ",,,,,\n,,,,,\n",
    "title": lambda text: b"Cotizaci\xf3n, 25 March\n\n" + text.encode(),
    "excel's hint": lambda text: "sep=;\n" + rejoined(";".join)(text),
    "lower case": str.lower,
}


@pytest.mark.parametrize("name", SAMPLES)
def test_every_way_of_saving_gives_the_same_tape(tmp_path, name):
    text = SAMPLES[name]
    clean = read(save(tmp_path, text, name))
    assert len(clean) >= 4
    for way, change in (FILES if name == "tape.jsonl" else FILES | TABLES).items():
        assert read(save(tmp_path, change(text), name)) == clean, way
    assert read(save(tmp_path, zipped({f"data/{name}": text}), "download.zip")) == clean


def test_columns_in_any_order_beside_an_unnamed_index(tmp_path):
    rows = [f"{number or ''},{row}" for number, row in enumerate(WRDS.splitlines())]
    backwards = rejoined(lambda cells: ",".join(reversed(cells)))("\n".join(rows))
    assert read(save(tmp_path, backwards)) == read(save(tmp_path, WRDS))


def test_rows_that_are_not_data_are_counted(tmp_path):
    text = f"Quotes\n\n{WRDS}\n# part two\n{WRDS}Total,,,2601,26,,,,,\n"
    assert skipped(save(tmp_path, text)) == {
        "above the table": 2,
        "empty": 1,
        "comment": 1,
        "repeated header": 1,
        "trailer": 1,
        "from IEX": 2,
    }


def test_a_zip_gives_its_data_files_and_names_the_rest(tmp_path):
    members = {
        "ReadMe.txt": "About these files",
        "metadata.json": '{\n  "version": 1\n}',
        "__MACOSX/._x.csv": "\0\5",
        LOBSTER_NAME.replace("message", "orderbook").replace(
            "ABC", "XYZ"
        ): "200300,100,200100,300\n",
        LOBSTER_NAME: LOBSTER,
        "wrds.csv.gz": gzip.compress(WRDS.encode()),
    }
    progress = ReadProgress()
    lines = read(save(tmp_path, zipped(members), "a.zip"), progress=progress)
    assert lines == read(save(tmp_path, LOBSTER, LOBSTER_NAME), save(tmp_path, WRDS))
    assert [note.startswith("left out") for note in progress.notes] == [True] * 3


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (TAPE.encode("cp1252"), ", line 3: not UTF-8 or UTF-16 text"),
        (TAPE.encode("utf-16") + b"x", ", line 5: not UTF-8 or UTF-16 text"),
        (gzip.compress(TAPE.encode())[:-6], ", line 5: the compressed data is cut short"),
        (gzip.compress(TAPE.encode())[:-8] + bytes(8), ", line 5: cannot be read: CRC"),
        (zipped({"a": TAPE})[:-9], ": the zip cannot be read"),
        (zipped({}), ": a zip must hold from 1"),
        (zipped({"xl/workbook.xml": ""}), ": this is an Excel workbook"),
        (b"\x28\xb5\x2f\xfd\0", ": the compressed data is cut short"),
        (gzip.compress(b"\n" + b"x" * 8 * MAX_LINE_LENGTH), ", line 2: longer than the limit"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_an_unreadable_file_says_why(tmp_path, content, cause):
    with pytest.raises(InputError, match=re.escape(f"file.csv{cause}")):
        read(save(tmp_path, content))


def test_a_missing_file_or_a_folder(tmp_path):
    with pytest.raises(InputError, match="nothing: No such file"):
        read(tmp_path / "nothing")
    with pytest.raises(InputError, match="Is a directory"):
        read(tmp_path)


@pytest.mark.parametrize("name", SAMPLES)
def test_a_corrupt_file_is_read_validly_or_refused_in_one_line(tmp_path, name):
    rng = random.Random(name)
    pieces = [
        b"",
        b"\n",
        b"\0",
        b"\xff",
        b"9" * 30,
        b"1e9",
        "²".encode(),
        *(bytes([c]) for c in b',;|"-.:09{[ '),
    ]
    refused = 0
    for _ in range(300):
        content = bytearray(SAMPLES[name].encode())
        for _ in range(rng.randint(1, 3)):
            start = rng.randrange(len(content))
            content[start : start + rng.randint(0, 3)] = rng.choice(pieces)
        try:
            read(save(tmp_path, bytes(content), name))
        except InputError as error:
            assert re.fullmatch(rf".*{re.escape(name)}, line \d+: .+", str(error))
            refused += 1
    assert 0 < refused < 300


@pytest.mark.parametrize("way", ENCODINGS)
def test_read_text(tmp_path, way):
    text = 'a = "Zoë"\nb = 2\n'
    assert read_text(save(tmp_path, ENCODINGS[way](text))) == text


def test_read_text_does_not_guess_a_code_page(tmp_path):
    with pytest.raises(InputError, match=r"file\.csv, line 2: not UTF-8"):
        read_text(save(tmp_path, 'a = 1\nb = "Zoë"'.encode("cp1252")))
    with pytest.raises(InputError, match="nothing: No such file"):
        read_text(tmp_path / "nothing")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-32-be"])
def test_decoding_byte_by_byte(encoding):
    content = "ab€\r\n𝄞\r".encode(encoding)
    assert "".join(decode(bytes([byte]) for byte in content)) == "ab€\n𝄞\n"
