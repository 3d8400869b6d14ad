"""Turns a table in a binary encoding, DBN or Parquet, into CSV, and names what cannot be read.

The readers of tables then find the layout by its columns, as in any other file. A row's line
number is one more than its own, for the header.
"""

import io
import os
import tempfile
from collections.abc import Iterator
from importlib import import_module
from itertools import chain
from typing import Any, Final

from slackwater.errors import InputError

PARQUET_ROWS: Final = 100_000  # read at a time

_CSV_ROWS: Final = 1_000
_DBN_SCHEMAS: Final = ("mbo", "mbp-", "cmbp-", "bbo-", "cbbo-", "tbbo", "tcbbo", "trades")
_MAX_DBN_METADATA_BYTES: Final = 256 << 20
_EXPORT: Final = "save the table as CSV or Parquet"
_UNREADABLE: Final = {
    b"\xd0\xcf\x11\xe0": "an Excel workbook: save the sheet as CSV",
    b"ARRO": f"an Arrow or Feather file: {_EXPORT}",
    b"FEA1": f"a Feather file: {_EXPORT}",
    b"\x89HDF": f"an HDF5 file: {_EXPORT}",
    b"SQLi": f"an SQLite database: {_EXPORT}",
    b"Obj\x01": f"an Avro file: {_EXPORT}",
    b"\x93NUM": f"a NumPy array: {_EXPORT}",
    **{bytes([0x80, version]): f"a Python pickle: {_EXPORT}" for version in (2, 3, 4, 5)},
    **dict.fromkeys((b"X\n\0\0", b"RDX2", b"RDX3"), f"an R data file: {_EXPORT}"),
    b"<sta": f"a Stata file: {_EXPORT}",
    b"\0\0\0\0": f"a binary file that starts with zeros, as one of SAS does: {_EXPORT}",
    b"7z\xbc\xaf": "a 7-Zip archive: unpack it",
    b"Rar!": "a RAR archive: unpack it",
    b"\x04\x22\x4d\x18": "compressed with LZ4: pipe it in with `lz4 -dc`",
    b"\x1f\x9d": "compressed with `compress`: pipe it in with `gzip -dc`",
    b"PK\x03\x04": "a zip inside another file: unpack it",
    b"%PDF": "a PDF document, not data",
    **dict.fromkeys((b"\x89PNG", b"\xff\xd8\xff"), "a picture, not data"),
    b"\x7fELF": "a program, not data",
}
_TEXT_TOO: Final = (b"ARRO", b"SQLi", b"<sta")  # a title could start so: the layout search decides


def import_extra(module: str, purpose: str) -> Any:
    """Imports a module of the `research` extra, or raises an InputError that says to install it."""
    try:
        return import_module(module)
    except ImportError:
        raise InputError(f"reading {purpose} needs: pip install 'slackwater[research]'") from None


def unreadable_kind(head: bytes, failed_as_text: bool) -> str:
    """Returns what a file with these first bytes is, if it is known and cannot be read, or ""."""
    for magic, kind in _UNREADABLE.items():
        if head.startswith(magic) and (failed_as_text or magic not in _TEXT_TOO):
            return kind
    return ""


def as_text(head: bytes, chunks: Iterator[bytes]) -> Iterator[bytes]:
    """Returns a file's bytes as they are, or as CSV if its first bytes show an encoding."""
    if head.startswith(b"DBN") and head[3:] < b" ":
        return _from_dbn(chunks)
    return _from_parquet(chunks) if head == b"PAR1" else chunks


def _from_dbn(chunks: Iterator[bytes]) -> Iterator[bytes]:
    dbn = import_extra("databento_dbn", "Databento's DBN")
    opening = bytearray()
    for chunk in chunks:
        opening += chunk
        length = 8 + int.from_bytes(opening[4:8], "little")
        if len(opening) >= length or length > _MAX_DBN_METADATA_BYTES:
            break
    text = io.BytesIO()
    try:
        schema = dbn.Metadata.decode(bytes(opening)).schema
        if schema is None or not str(schema).startswith(_DBN_SCHEMAS):
            held = "several schemas" if schema is None else f"the schema {schema}"
            raise InputError(f"this is Databento's DBN with {held}: give mbo, mbp-1 or trades")
        transcoder = dbn.Transcoder(text, dbn.Encoding.CSV, dbn.Compression.NONE, map_symbols=True)
        for chunk in chain([bytes(opening)], chunks):
            transcoder.write(chunk)
            transcoder.flush()
            yield text.getvalue()
            text.seek(0)
            text.truncate()
    except dbn.DBNError as error:
        raise InputError(f"this DBN file is damaged: {_one_line(error)}") from None
    if transcoder.buffer():
        raise InputError("this DBN file is cut short in its last record")


def _from_parquet(chunks: Iterator[bytes]) -> Iterator[bytes]:
    pl = import_extra("polars", "Parquet")
    try:
        with tempfile.TemporaryDirectory(prefix="slackwater-") as folder:
            path = os.path.join(folder, "table")
            with open(path, "wb") as file:  # its index is at its end
                file.writelines(chunks)
            table = pl.scan_parquet(path, glob=False)
            schema = table.collect_schema()
            flat = [(name, kind) for name, kind in schema.items() if not kind.is_nested()]
            table = table.select([_as_cells(pl, name, kind) for name, kind in flat])
            yield table.clear().collect().write_csv().encode()
            offset = 0
            while (rows := table.slice(offset, PARQUET_ROWS).collect()).height:
                offset += rows.height
                for part in rows.iter_slices(_CSV_ROWS):
                    yield part.write_csv(include_header=False).encode()
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
        raise InputError(f"this Parquet file cannot be read: {_one_line(error)}") from None


def _as_cells(pl: Any, name: str, kind: Any) -> Any:
    """Returns a column as the text that a table's reader takes, with no digit lost."""
    column = pl.selectors.by_name(name).as_expr()
    if kind == pl.Datetime:
        zone = "%:z" if kind.time_zone else ""
        return column.dt.to_string(f"%Y-%m-%dT%H:%M:%S%.9f{zone}")
    if kind == pl.Duration:
        column, kind = column.dt.total_nanoseconds().cast(pl.Time), pl.Time
    if kind == pl.Time:
        return column.dt.to_string("%H:%M:%S%.9f")
    if kind.is_numeric():
        return column
    return column.cast(pl.String).str.replace_all(r"[\r\n]", " ")


def _one_line(error: BaseException) -> str:
    return " ".join(str(error).split())[:200]
