"""Rows of cells from a workbook. Its reader makes a sheet dense, so the sheet is measured first."""

import inspect
import re
import zipfile
from collections.abc import Iterator, Sequence
from posixpath import basename
from typing import IO, TYPE_CHECKING
from xml.etree import ElementTree
from xml.parsers import expat

from bayescoda.core import limits
from bayescoda.core.errors import InputError, listing, quote
from bayescoda.core.names import find
from bayescoda.files.formats.chunks import Cell, Row
from bayescoda.files.formats.merged import Merged

if TYPE_CHECKING:
    from python_calamine import CalamineSheet

Extent = tuple[int, int]  # the last row and the last column that hold a value

_REMEDY = "Delete what lies far from the table, or save the table alone as CSV or Parquet."
_SHEET_CELL_BYTES = 40  # in the reader's grid, and again in a list
_BLOCK_BYTES = 1 << 22
_LONG_STRING = 400  # bytes; the copies of a shorter shared string are not counted

# Patterns in the XML of an Excel sheet, whose tags may have a prefix.
_SHARED_STRING = re.compile(rb"\st=[\"']s[\"'][^>]*>\s*<(?:\w+:)?v>(\d+)")
_ROW_END = re.compile(rb"</(?:\w+:)?row>")
_ROW = re.compile(rb"<(?:\w+:)?row\b(?:[^>]*?\sr=[\"'](\d+))?")
_CELL = re.compile(rb"<(?:\w+:)?c\b(?:[^>]*?\sr=[\"']([A-Za-z]+))?[^>]*?(/?)>")
_UNPLACED_CELL = re.compile(rb"<(?:\w+:)?c(?:\s+(?!r=)[^\s>]+)*\s*>")
_FILLED_CELL = re.compile(rb"<(?:\w+:)?c\s(?:[^>]*?\s)??r=[\"']([A-Za-z]+)(\d+)[^>]*(?<!/)>(?!\s*</)")


def _check_extent(name: str, extent: Extent) -> None:
    """Refuse a sheet whose grid would be past the limit, or would not fit in memory."""
    rows, columns = extent
    reaches = f"sheet {quote(name)} reaches cell {_column_letters(columns)}{rows}"
    if rows * columns > limits.WORKBOOK_CELLS:
        raise InputError(f"{reaches}, past the limit of {limits.WORKBOOK_CELLS:,} cells. {_REMEDY}")
    limits.check_memory(f"{reaches}, so it", _SHEET_CELL_BYTES * rows * columns, _REMEDY)


def _column_letters(number: int) -> str:
    """Return a column's letters: A for 1, and AA for 27."""
    before, last = divmod(number - 1, 26)
    return _column_letters(before) + chr(65 + last) if number > 0 else ""


def _column_number(letters: bytes) -> int:
    """Return a column's number: 1 for A, and 27 for AA."""
    return sum((letter - 64) * 26**k for k, letter in enumerate(letters.upper()[::-1]))


def _whole_rows(sheet: IO[bytes]) -> Iterator[bytes]:
    """Yield a sheet's XML in blocks that do not cut a row in two."""
    rest = b""
    while block := sheet.read(_BLOCK_BYTES):
        text = rest + block
        end = text.rfind(b"row>") + len(b"row>") if b"row>" in text else 0
        yield text[:end]
        rest = text[end:]
        if len(rest) > limits.LINE_BYTES:
            raise InputError(f"a row is longer than the limit of {limits.LINE_BYTES / 1e6:g} MB. {_REMEDY}")
    yield rest


def _extent_by_counting(text: bytes, row: int) -> Extent:
    """Return the extent of cells that do not give their places. ``row`` is the last one before these."""
    columns = 0
    for each in _ROW_END.split(text):
        for number in _ROW.findall(each):
            row = int(number or row + 1)
        column = 0
        for letters, empty in _CELL.findall(each):
            column = _column_number(letters) if letters else column + 1
            columns = columns if empty else max(columns, column)
    return row, columns


def _long_strings(archive: zipfile.ZipFile) -> dict[bytes, int]:
    """Return the lengths of the long shared strings, by their numbers.

    The workbook keeps each once, but its reader makes a copy for every cell.
    """
    name = next((name for name in archive.namelist() if name.lower() == "xl/sharedstrings.xml"), None)
    strings = [] if name is None else re.split(rb"</(?:\w+:)?si>|<(?:\w+:)?si/>", archive.read(name))
    return {b"%d" % k: len(each) for k, each in enumerate(strings) if len(each) > _LONG_STRING}


def _check_excel_sheet(sheet: IO[bytes], name: str, long_strings: dict[bytes, int]) -> None:
    """Refuse an Excel sheet that is too large, measuring it by its cells.

    The dimension that it declares may be absent or stale, and counts cells that have only a style.
    """
    rows = 0
    columns = 0
    copied = 0  # bytes of shared strings
    for text in _whole_rows(sheet):
        copied += sum(long_strings.get(k, 0) for k in _SHARED_STRING.findall(text)) if long_strings else 0
        limits.check_table(f"the text of sheet {quote(name)} unpacks to", copied, _REMEDY)
        if _UNPLACED_CELL.search(text):
            rows, widest = _extent_by_counting(text, rows)
            columns = max(columns, widest)
        elif places := _FILLED_CELL.findall(text):
            letters, numbers = map(set, zip(*places, strict=True))
            rows = max(rows, *map(int, numbers))
            columns = max(columns, *map(_column_number, letters))
        _check_extent(name, (rows, columns))


def _excel_paths(archive: zipfile.ZipFile) -> dict[str, str]:
    """Return where in the archive each sheet is kept, by its name."""
    members = {name.lower(): name for name in archive.namelist()}
    if "xl/workbook.xml" not in members:
        return {}
    links = ElementTree.fromstring(archive.read(members["xl/_rels/workbook.xml.rels"]))
    targets = {link.get("Id"): link.get("Target", "").lstrip("/").removeprefix("xl/") for link in links}
    paths = {}
    for sheet in ElementTree.fromstring(archive.read(members["xl/workbook.xml"])).findall(".//{*}sheet"):
        link = next((value for key, value in sheet.items() if key.endswith("}id")), None)
        if path := members.get(f"xl/{targets.get(link)}".lower()):
            paths[sheet.get("name", basename(path))] = path
    return paths


class _OpenDocument:
    """Measures the sheets of an OpenDocument file, whose rows and cells say how often they repeat.

    It also finds their merged cells, which the reader gives only for Excel's formats.
    """

    def __init__(self) -> None:
        self.merged: dict[str, list[Merged]] = {}
        self.name = ""
        self.row = 0
        self.column = 0
        self.widest = 0

    def meet(self, tag: str, attributes: dict[str, str]) -> None:
        """Move past one opening tag, and refuse the sheet if a value lies too far out."""
        if tag == "table:table":
            self.name = attributes.get("table:name", "")
            self.merged[self.name] = []
            self.row = 0
            self.widest = 0
        elif tag == "table:table-row":
            self.row += int(attributes.get("table:number-rows-repeated", 1))
            self.column = 0
        elif tag in ("table:table-cell", "table:covered-table-cell"):
            down = int(attributes.get("table:number-rows-spanned", 1)) - 1
            across = int(attributes.get("table:number-columns-spanned", 1)) - 1
            if down or across:
                self.merged[self.name].append(
                    Merged(self.row, self.row + down, self.column, self.column + across)
                )
            self.column += int(attributes.get("table:number-columns-repeated", 1))
            if "office:value-type" in attributes or "office:value" in attributes:
                self.widest = max(self.widest, self.column)
                _check_extent(self.name, (self.row, self.widest))


def _check_archive(archive: zipfile.ZipFile, document: _OpenDocument) -> None:
    """Refuse a workbook that unpacks to too much, or an OpenDocument one with too large a sheet."""
    size = sum(member.file_size for member in archive.infolist())
    limits.check_table("the workbook unpacks to", size, _REMEDY, copies=1)
    if "content.xml" in archive.namelist():  # all its sheets are read at once
        parser = expat.ParserCreate()
        parser.StartElementHandler = document.meet
        with archive.open("content.xml") as content:
            parser.ParseFile(content)


class _Book:
    """A workbook whose sheets are measured before they are read."""

    def __init__(self, stream: IO[bytes]) -> None:
        from python_calamine import CalamineWorkbook

        self._archive = zipfile.ZipFile(stream) if zipfile.is_zipfile(stream) else None
        self._document = _OpenDocument()
        if self._archive is not None:
            _check_archive(self._archive, self._document)
        self._paths = {} if self._archive is None else _excel_paths(self._archive)
        self._long_strings = {} if self._archive is None else _long_strings(self._archive)
        stream.seek(0)
        self._book = CalamineWorkbook.from_filelike(stream)
        self.names = self._book.sheet_names

    def sheet(self, name: str) -> "CalamineSheet":
        if self._archive is not None and name in self._paths:
            with self._archive.open(self._paths[name]) as cells:
                _check_excel_sheet(cells, name, self._long_strings)
        read = self._book.get_sheet_by_name
        # Newer releases of python-calamine warn unless they are told, and older ones cannot be.
        can_be_told = "load_merged_cells" in inspect.signature(read).parameters
        sheet = read(name, load_merged_cells=name not in self._document.merged) if can_be_told else read(name)
        if sheet.end is not None:  # the binary formats can be measured only now
            _check_extent(name, (sheet.end[0] + 1, sheet.end[1] + 1))
        return sheet

    def merged(self, sheet: "CalamineSheet") -> list[Merged]:
        """Return a sheet's ranges of merged cells."""
        if sheet.name in self._document.merged:
            return self._document.merged[sheet.name]
        ranges = sheet.merged_cell_ranges or []
        return [Merged(top + 1, bottom + 1, left, right) for (top, left), (bottom, right) in ranges]

    def chosen(self, wanted: str | int | None) -> "CalamineSheet | None":
        """Return the sheet with this name or number or, given neither, the only one with content."""
        if wanted is None:
            return self._only_filled()
        by_number = str(wanted) not in self.names and str(wanted).isdecimal()
        if by_number and 1 <= int(wanted) <= len(self.names):
            return self.sheet(self.names[int(wanted) - 1])
        return self.sheet(self.names[find(wanted, self.names, "sheet", "sheet")])

    def _only_filled(self) -> "CalamineSheet | None":
        filled = []
        first = None
        for name in self.names:
            if (sheet := self.sheet(name)).height > 0:
                filled.append(name)
                first = sheet if first is None else first
        if len(filled) > 1:
            raise InputError(
                f"the workbook has several sheets: {listing(filled)}. "
                "Choose one with --sheet (in Python, sheet= of bc.read_table)."
            )
        return first


def _filled_rows(grid: Sequence[Sequence[Cell]]) -> Iterator[Row]:
    """Yield the rows that hold something. Numbers and dates keep their types."""
    for number, cells in enumerate(grid, 1):
        if cells.count("") < len(cells):
            yield number, [int(c) if isinstance(c, float) and c.is_integer() else c for c in cells]


def workbook_rows(stream: IO[bytes], sheet: str | int | None) -> tuple[Iterator[Row], list[Merged]]:
    """Return the rows of one sheet that hold something, and its ranges of merged cells."""
    from python_calamine import CalamineError

    try:
        book = _Book(stream)
        if (found := book.chosen(sheet)) is None:
            return iter([]), []
        return _filled_rows(found.to_python(skip_empty_area=False)), book.merged(found)
    except (CalamineError, zipfile.BadZipFile, KeyError, ElementTree.ParseError, expat.ExpatError) as error:
        raise InputError(f"cannot read it as a workbook ({error}). Save it again, or as CSV.") from None
