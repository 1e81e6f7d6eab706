"""Rows of cells from delimited text and from workbooks."""

import codecs
import csv
import io
import re
import zipfile
from collections import Counter
from collections.abc import Generator, Iterator
from itertools import chain, islice
from typing import IO, Any

from bayescoda import limits
from bayescoda.errors import DataWarning, InputError, listing, warn
from bayescoda.files.formats.blocks import Shortcut, blocks_of, lines_of
from bayescoda.names import find

Row = tuple[int, list[Any]]  # the line number and the cells

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp932"]


def detect_encoding(stream: IO[bytes]) -> str:
    """The encoding that the bytes mark or prove. A legacy code page is a guess, and is announced."""
    head = stream.read(4096)
    stream.seek(0)
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    if 4 * head.count(0) > len(head) and min(head[::2].count(0), head[1::2].count(0)) * 20 < len(head):
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    if 0 in head:
        raise InputError(
            "the file is neither text, a workbook, Parquet, nor a file of Stata, SPSS or R. Save it as CSV."
        )
    decoder = codecs.getincrementaldecoder("utf-8")()
    try:
        while block := stream.read(1 << 20):
            if not block.isascii() or decoder.getstate()[0]:
                decoder.decode(block)
    except UnicodeDecodeError:
        return _guess_code_page(block)
    finally:
        stream.seek(0)
    return "utf-8"


def _guess_code_page(block: bytes) -> str:
    from charset_normalizer import from_bytes

    words = b" ".join(re.findall(rb"[A-Za-z]*[\x80-\xff][A-Za-z\x80-\xff]*", block)[:2000])
    found = list(from_bytes(words, cp_isolation=_CODE_PAGES, threshold=1.0))
    # A few names are too little to tell Latin code pages apart, so the commonest wins a near tie.
    good = [match for match in found if match.chaos <= min(m.chaos for m in found) + 0.1]
    western = not good or any("cp1252" in match.could_be_from_charset for match in good)
    encoding = "cp1252" if western else good[0].encoding
    sample = listing(dict.fromkeys(words.decode(encoding, "replace").split()), 3)
    warn(
        f"The file is not UTF-8, and was read as {encoding}. If names such as {sample} look wrong, "
        "give --encoding (in Python, encoding= of bc.read_table).",
        DataWarning,
    )
    return encoding


def _detect_delimiter(lines: list[str]) -> str:
    """The delimiter that cuts most lines into the same number of cells."""
    agreeing = {}
    for delimiter in "\t;|,":
        widths = Counter(len(row) for row in csv.reader(lines, delimiter=delimiter) if len(row) > 1)
        agreeing[delimiter] = max(widths.values(), default=0)
    best = max(agreeing.values())
    if best == 0:
        return " "
    # Decimal commas also cut lines evenly, so the comma comes last among near ties.
    return next(delimiter for delimiter, count in agreeing.items() if count >= 0.75 * best)


def _rows_of(lines: Iterator[str], delimiter: str, first: int) -> Generator[Row, None, int]:
    """Returns the number of the next line."""
    reader, start = csv.reader(lines, delimiter=delimiter, skipinitialspace=True), first
    for cells in reader:
        after = first + reader.line_num
        if after > start + 1 and any(cell.count(delimiter) > 2 and "\n" in cell for cell in cells):
            raise InputError(f"a quotation mark on line {start} swallows the lines after it. Close it.")
        yield start, cells
        start = after
    return start


def _by_blocks(
    stream: IO[bytes], head: list[str], encoding: str, delimiter: str, shortcut: Shortcut
) -> Iterator[Any]:
    line = 1
    for block, near_end in blocks_of(stream):
        if line > 1 and not near_end and (frame := shortcut.parse(block, encoding, delimiter)) is not None:
            yield frame
            line += len(frame)
            continue
        lines = lines_of(block, encoding)
        if line == 1:
            lines = chain([tidied for tidied, _ in zip(head, lines, strict=False)], lines)
        line = yield from _rows_of(lines, delimiter, line)


def text_rows(
    stream: IO[bytes], encoding: str, delimiter: str | None, shortcut: Shortcut | None = None
) -> tuple[Iterator[Any], str]:
    """The rows of delimited text, and the delimiter used. With a ``shortcut``, frames come among the rows."""
    try:
        text = io.TextIOWrapper(stream, encoding=encoding, newline=None)
    except LookupError:
        raise InputError(f"encoding: {encoding!r} is not known. Try 'utf-8' or 'cp1252'.") from None
    head = [line.lstrip("\ufeff") for line in islice(text, 200)]
    if head and (declared := re.fullmatch(r'"?sep=(.)"?\n', head[0])):
        delimiter, head[0] = delimiter or declared[1], "\n"
    chosen = {"tab": "\t", r"\t": "\t"}.get(delimiter or "", delimiter) or _detect_delimiter(head)
    if len(chosen) != 1 or chosen in '"\r\n':
        raise InputError(f"delimiter: must be one character, or 'tab'; got {delimiter!r}.")
    plain = re.match("utf-8|cp125|iso8859", codecs.lookup(encoding).name) and text.newlines in ("\n", "\r\n")
    if shortcut is None or not plain or chosen not in "\t;|,":
        return _rows_of(chain(head, text), chosen, 1), chosen
    text.detach().seek(0)
    return _by_blocks(stream, head, encoding, chosen, shortcut), chosen


def _check_workbook_size(stream: IO[bytes]) -> None:
    if not zipfile.is_zipfile(stream):
        return
    remedy = "Save the table alone as CSV or Parquet."
    with zipfile.ZipFile(stream) as archive:
        size = sum(member.file_size for member in archive.infolist())
        if size > limits.TABLE_BYTES:
            raise InputError(f"the workbook unpacks to {size / 1e9:.1f} GB, and the limit is 1 GB. {remedy}")
        for name in archive.namelist():
            if re.fullmatch(r"xl/worksheets/[^/]*\.xml", name):
                with archive.open(name) as sheet:
                    corner = re.search(rb'<dimension ref="\w+:([A-Z]+)(\d+)"', sheet.read(4096))
                if corner is None:
                    continue
                columns = sum((letter - 64) * 26**k for k, letter in enumerate(corner[1][::-1]))
                if columns * int(corner[2]) > limits.WORKBOOK_CELLS:
                    raise InputError(
                        f"a sheet reaches cell {(corner[1] + corner[2]).decode()}, past the limit of "
                        f"{limits.WORKBOOK_CELLS:,} cells. {remedy}"
                    )


def workbook_rows(stream: IO[bytes], sheet: str | int | None) -> Iterator[Row]:
    """The rows of one sheet. Numbers and dates keep their types."""
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        _check_workbook_size(stream)
        stream.seek(0)
        book = CalamineWorkbook.from_filelike(stream)
        names = book.sheet_names
        if sheet is None:
            filled = [name for name in names if book.get_sheet_by_name(name).height > 0]
            if len(filled) > 1:
                raise InputError(
                    f"the workbook has several sheets: {listing(filled)}. "
                    "Choose one with --sheet (in Python, sheet= of bc.read_table)."
                )
            name = (filled or names)[0]
        elif str(sheet) not in names and str(sheet).isdecimal() and 1 <= int(sheet) <= len(names):
            name = names[int(sheet) - 1]
        else:
            name = names[find(sheet, names, "sheet", "sheet")]
        grid = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
    except (CalamineError, zipfile.BadZipFile) as error:
        raise InputError(f"cannot read it as a workbook ({error}). Save it again, or as CSV.") from None
    for number, cells in enumerate(grid, 1):
        yield number, [int(cell) if isinstance(cell, float) and cell.is_integer() else cell for cell in cells]
