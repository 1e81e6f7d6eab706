"""Rows of cells from delimited text."""

import codecs
import csv
import io
import re
from collections import Counter, deque
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from itertools import chain
from typing import IO

import pyarrow as pa

from bayescoda.core.errors import InputError, listing
from bayescoda.core.notes import Note
from bayescoda.files.formats.blocks import Shortcut, blocks_of, lines_of, next_line
from bayescoda.files.formats.chunks import Row

_BYTE_ORDER_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp932"]
HEAD_ROWS = 200  # these show a table's form
FEWEST_HEAD_ROWS = 10  # and these must do, if they are very long
_HEAD_BYTES = 1 << 19
_MOST_WORDS = 2000  # from which a code page is guessed
_NEAR_CHAOS = 0.1  # code pages whose scores of disorder differ by less than this are tied
_NEAR_AGREEMENT = 0.75  # and so are delimiters that suit this share of the lines that the best one suits


def detect_encoding(stream: IO[bytes]) -> str:
    """Return the encoding that the bytes mark or prove. A legacy code page is a guess, and warns."""
    head = stream.read(4096)
    stream.seek(0)
    for mark, encoding in _BYTE_ORDER_MARKS:
        if head.startswith(mark):
            return encoding
    # In UTF-16, every other byte of Latin text is zero.
    even_zeros = head[::2].count(0)
    odd_zeros = head[1::2].count(0)
    if 4 * (even_zeros + odd_zeros) > len(head) and 20 * min(even_zeros, odd_zeros) < len(head):
        return "utf-16-le" if odd_zeros > even_zeros else "utf-16-be"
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
    """Return the likeliest code page of the words in a block that are not ASCII, with a warning."""
    from charset_normalizer import from_bytes

    words = b" ".join(re.findall(rb"[A-Za-z]*[\x80-\xff][A-Za-z\x80-\xff]*", block)[:_MOST_WORDS])
    found = list(from_bytes(words, cp_isolation=_CODE_PAGES, threshold=1.0))
    # A few names are too little to tell Latin code pages apart, so the commonest wins a near tie.
    least = min((match.chaos for match in found), default=0.0)
    good = [match for match in found if match.chaos <= least + _NEAR_CHAOS]
    western = not good or any("cp1252" in match.could_be_from_charset for match in good)
    encoding = "cp1252" if western else good[0].encoding
    sample = listing(dict.fromkeys(words.decode(encoding, "replace").split()), 3)
    Note(
        "guessed_reading",
        f"The file is not UTF-8, and was read as {encoding}. If names such as {sample} look wrong, "
        "give --encoding (in Python, encoding= of bc.read_table).",
    ).warn()
    return encoding


def _lines_that_agree(lines: list[str], delimiter: str) -> int:
    """Return how many lines a delimiter cuts into the same number of cells."""
    if not any(delimiter in line for line in lines):
        return 0
    widths = Counter[int]()
    with suppress(csv.Error):  # the wrong one may leave a cell too long to read
        widths.update(len(row) for row in csv.reader(lines, delimiter=delimiter) if len(row) > 1)
    return max(widths.values(), default=0)


def _detect_delimiter(lines: list[str]) -> str:
    """Return the delimiter that cuts the lines most evenly, or a space if none cuts them."""
    agreeing = {delimiter: _lines_that_agree(lines, delimiter) for delimiter in "\t;|,"}
    best = max(agreeing.values())
    if best == 0:
        return " "
    # Decimal commas also cut lines evenly, so the comma comes last among near ties.
    return next(delimiter for delimiter, count in agreeing.items() if count >= _NEAR_AGREEMENT * best)


def _rows_of(lines: Iterator[str], delimiter: str, first: int) -> Iterator[tuple[Row, int]]:
    """Yield each row, and the number of the line after it. A quoted cell may span several lines."""
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    start = first
    for cells in reader:
        after = first + reader.line_num
        if after > start + 1 and any(cell.count(delimiter) > 2 and "\n" in cell for cell in cells):
            raise InputError(f"a quotation mark on line {start} swallows the lines after it. Close it.")
        yield (start, cells), after
        start = after


def _by_blocks(
    stream: IO[bytes], first_line: str, encoding: str, delimiter: str, shortcut: Shortcut
) -> Iterator[Row | pa.Table]:
    """Yield a table for each block that the shortcut can split, and the rows of every other block."""
    blocks = blocks_of(stream)
    waiting = deque[str]()
    line = 1

    def lines() -> Iterator[str]:
        """Yield the waiting lines, and the next block's if a quoted cell runs on into it."""
        while True:
            while waiting:
                yield waiting.popleft()
            if (following := next(blocks, None)) is None:
                return
            waiting.extend(lines_of(following[0], encoding))

    for block, only_data in blocks:
        if only_data and (table := shortcut.parse(block, encoding, delimiter)) is not None:
            yield table
            line += len(table)
            continue
        waiting.extend(lines_of(block, encoding))
        if line == 1:
            waiting[0] = first_line
        for row, after in _rows_of(lines(), delimiter, line):
            yield row
            line = after
            if not waiting:
                break


def _head(lines: Iterator[str]) -> list[str]:
    """Return the first lines, which show the table's form, without any byte order mark."""
    head = []
    size = 0
    for line in lines:
        head.append(line.lstrip("\ufeff"))
        size += len(line)
        if len(head) == HEAD_ROWS or (size > _HEAD_BYTES and len(head) >= FEWEST_HEAD_ROWS):
            break
    return head


def text_rows(
    stream: IO[bytes], encoding: str, delimiter: str | None, shortcut: Shortcut
) -> tuple[Iterator[Row | pa.Table], str]:
    """Return the rows of delimited text, and its delimiter.

    Wherever the ``shortcut`` can split a block of lines, one of Arrow's tables stands in place of those rows.
    """
    try:
        text = io.TextIOWrapper(stream, encoding=encoding, newline=None)
    except LookupError:
        raise InputError(f"encoding: {encoding!r} is not known. Try 'utf-8' or 'cp1252'.") from None
    lines = iter(partial(next_line, text), "")
    head = _head(lines)
    if head and (declared := re.fullmatch(r'"?sep=(.)"?\n', head[0])):
        delimiter = delimiter or declared[1]
        head[0] = "\n"
    chosen = {"tab": "\t", r"\t": "\t"}.get(delimiter or "", delimiter) or _detect_delimiter(head)
    if len(chosen) != 1 or chosen in '"\r\n':
        raise InputError(f"delimiter: must be one character, or 'tab'; got {delimiter!r}.")
    extends_ascii = re.match("utf-8|cp125|iso8859", codecs.lookup(encoding).name)
    suits_arrow = extends_ascii and text.newlines in ("\n", "\r\n") and chosen in "\t;|,"
    if not suits_arrow:
        return (row for row, _ in _rows_of(chain(head, lines), chosen, 1)), chosen
    text.detach().seek(0)
    return _by_blocks(stream, head[0], encoding, chosen, shortcut), chosen
