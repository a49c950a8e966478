import bz2
import gzip
import io
import lzma
import os
import tracemalloc
import zipfile

import openpyxl
import pytest

from gravgrid import InputError, read_table
from gravgrid.io.tables import limits, reading

HEADER, ROW = b"x,y,height\n", b"1,2,3\n"


def zipped(members):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in members.items():
            archive.writestr(name, data)
    return file.getvalue()


def workbook(rows, edit=bytes):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for row in [["x", "y", "height"], *[[1, 2, 3]] * rows]:
        book.active.append(row)
    book.save(file)
    with zipfile.ZipFile(file) as archive:
        return zipped({name: edit(archive.read(name)) for name in archive.namelist()})


PACKINGS = {
    "plain": bytes,
    "gz": gzip.compress,
    "bz2": bz2.compress,
    "xz": lambda data: lzma.compress(data, preset=0),
    "zip": lambda data: zipped({"in.csv": data}),
}
FORMS = {
    **{name: lambda n, pack=pack: pack(HEADER + ROW * n) for name, pack in PACKINGS.items()},
    "crlf": lambda n: (HEADER + ROW * n).replace(b"\n", b"\r\n"),
    "cr": lambda n: (HEADER + ROW * n).replace(b"\n", b"\r"),
    "unended": lambda n: (HEADER + ROW * n)[:-1],
    "utf-16": lambda n: (HEADER + ROW * n).decode().encode("utf-16"),
    "xlsx": workbook,
    "xlsx.gz": lambda n: gzip.compress(workbook(n)),
}


@pytest.fixture
def read(tmp_path):
    def read(data):
        (tmp_path / "in").write_bytes(data)
        return read_table(tmp_path / "in")

    return read


@pytest.mark.parametrize("form", FORMS)
def test_the_last_row_allowed_and_one_more(read, monkeypatch, form):
    monkeypatch.setattr(limits, "MAX_ROWS", 50)
    monkeypatch.setattr(limits, "_BLOCK", 502)
    assert len(read(FORMS[form](50))) == 50
    with pytest.raises(InputError, match="over 50 rows"):
        read(FORMS[form](51))


@pytest.mark.parametrize("form", [*PACKINGS, "xlsx"])
def test_too_many_bytes(read, monkeypatch, form):
    monkeypatch.setattr(limits, "MAX_BYTES", 50_000)
    with pytest.raises(InputError, match="GiB, the limit"):
        read(FORMS[form](1000 if form == "xlsx" else 10_000))


@pytest.mark.parametrize("packing", PACKINGS)
def test_an_endless_line(read, packing):
    with pytest.raises(InputError, match="line of over 1 MiB"):
        read(PACKINGS[packing](HEADER + b"1" * (2 << 20)))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [(b"height", b"h" * (2 << 20), "cell of over"), (b'row r="2"', b'row r="2000000000"', "rows")],
    ids=["cell", "row"],
)
def test_a_small_workbook_that_stands_for_an_enormous_one(read, old, new, message):
    with pytest.raises(InputError, match=f"{message}.*the limit"):
        read(workbook(1, lambda xml: xml.replace(old, new)))


def test_ten_million_rows_are_counted_in_little_memory(read):
    data = gzip.compress(HEADER + ROW * 10_000_001, 1)
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match="over 10,000,000 rows"):
            read(data)
        assert tracemalloc.get_traced_memory()[1] < 20e6
    finally:
        tracemalloc.stop()


def test_a_table_that_does_not_fit_in_memory(read, monkeypatch):
    def parse_text(*_):
        raise MemoryError

    monkeypatch.setattr(reading, "parse_text", parse_text)
    with pytest.raises(InputError, match="in does not fit in memory"):
        read(HEADER + ROW)


@pytest.mark.skipif(not os.path.isdir("/dev/fd"), reason="needs a name for a pipe")  # noqa: PTH112
def test_a_pipe_is_read_once():
    source, sink = os.pipe()
    os.write(sink, HEADER + ROW)
    os.close(sink)
    try:
        assert list(read_table(f"/dev/fd/{source}")["height"]) == ["3"]
    finally:
        os.close(source)
