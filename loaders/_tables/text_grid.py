"""Delimited text as rows of cells: finding its encoding and its delimiter."""

import codecs
import csv
import io
import re
import unicodedata
from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING

from olfdata.core.errors import FormatError, InputError, warn

if TYPE_CHECKING:
    from _csv import Reader

# Each row's cells, stripped, under its line number in the file. Blank rows are left out.
Grid = dict[int, list[str]]
NUMBER = re.compile(r"[-+−]?((\d+([.,]\d*)?|[.,]\d+)(e[-+]?\d+)?|inf)|nan", re.IGNORECASE)
MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "none", "-", "–", "—", "#nv", "#div/0!"}

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# No-break space, °, ± and µ: the same bytes in nearly every Windows code page.
_UNIVERSAL_BYTES = set(b"\xa0\xb0\xb1\xb5")
# In order of preference: a comma also occurs within numbers, and a space within names.
_DELIMITERS = ("\t", ";", ",", "|", " ")
_SAMPLE_LINES = 200
_WIDE_NUMBER = re.compile(r"(?<!\w)[－＋]?[０-９][０-９．]*(?!\w)")  # from East Asian keyboards
_INVISIBLE = re.compile(r"[\ufeff\u200b\x1a\0]")


def as_it_looks(text: str) -> str:
    """Spell alike what looks alike, so that one name does not count as two."""
    if text.isascii():
        return text.replace("\x1a", "").replace("\0", "")
    text = _WIDE_NUMBER.sub(lambda number: unicodedata.normalize("NFKC", number[0]), text)
    return unicodedata.normalize("NFC", _INVISIBLE.sub("", text)).replace("\u00a0", " ")


def unicode_encoding(start: bytes) -> str | None:
    """Return the encoding that a byte-order mark, or UTF-16's zero bytes, give away."""
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if start.startswith(mark):
            return encoding
    for encoding, high, low in (("utf-16-le", 1, 0), ("utf-16-be", 0, 1)):
        if start[high::2].count(0) > 0.4 * len(start) and 0 not in start[low::2]:
            return encoding
    return None


def decode(content: bytes, path: Path, encoding: str | None) -> str:
    """Decode text, with a warning where the encoding has to be guessed."""
    stated = encoding or unicode_encoding(content[:256])
    try:
        return content.decode(stated or "utf-8")
    except LookupError:
        raise InputError(f"`encoding=` {encoding} is unknown. Try utf-8 or cp1252.") from None
    except UnicodeDecodeError as error:
        if stated:
            raise FormatError(
                f"{path} is not valid {stated} at byte {error.start}. Give the right `encoding=`."
            ) from None
    if {byte for byte in set(content) if byte > 127} <= _UNIVERSAL_BYTES:
        return content.decode("cp1252")
    guess = _guess_code_page(content, path)
    text = _mend_stray_bytes(content) if guess == "cp1252" else content.decode(guess)
    example = re.search(r"\w*[^\x00-\x7f]\w*", text)
    warn(
        f"{path} does not state its encoding and was read as {guess}, giving "
        f"'{example[0] if example else ''}'. If that is wrong, give `encoding=`."
    )
    return text


def _mend_stray_bytes(content: bytes) -> str:
    """Read as cp1252 whatever is not UTF-8, since a file edited on two systems holds both."""
    return re.sub(
        r"[\udc80-\udcff]",
        lambda byte: byte[0].encode(errors="surrogateescape").decode("cp1252"),
        content.decode(errors="surrogateescape"),
    )


def _guess_code_page(content: bytes, path: Path) -> str:
    from charset_normalizer import from_bytes

    # Detection is unreliable on a few accents amid ASCII, which are nearly always Western.
    if not re.search(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]", content):
        return "cp1252"
    best = from_bytes(content).best()
    if best is None:
        raise FormatError(f"{path} is not text in any known encoding. Give `encoding=`.")
    return best.encoding


def split_text(text: str, path: Path, delimiter: str | None) -> Grid:
    """Split text into cells, finding the delimiter unless it is given or declared."""
    text = as_it_looks(text).replace("\r\n", "\n").replace("\r", "\n")
    if re.match(r"\s*<(!doctype|html|table|meta|\?xml)\b", text, re.IGNORECASE):
        raise FormatError(
            f"{path} is a web page or XML. Open it in a spreadsheet, and save it as xlsx or CSV."
        )
    if declared := re.match(r'"?sep=(.)"?[^\n]*', text, re.IGNORECASE):
        delimiter, text = delimiter or declared[1], text[declared.end() :]
    delimiter = {"tab": "\t", "\\t": "\t"}.get(delimiter or "", delimiter) or _find_delimiter(text)
    if len(delimiter) != 1:
        raise InputError(f"`delimiter=` must be one character or 'tab', not '{delimiter}'.")
    grid: Grid = {}
    rows, line = _rows(text, delimiter), 1
    try:
        for row in rows:
            cells = [*map(str.strip, row)]
            if any(cells):
                grid[line] = cells
            line = rows.line_num + 1
    except csv.Error as error:
        raise FormatError(f"{path}, line {line}: {error}. Check its quotation marks.") from None
    if grid and text.count('"') % 2 and "\n" in (last := grid[max(grid)])[-1]:
        raise FormatError(
            f"{path}, line {max(grid)}: the quotation mark before '{last[-1][:20]}' is never "
            "closed. Close or remove it."
        )
    if delimiter == " ":
        _join_comments(grid)
    if _lacks_corner(grid, text, delimiter):
        if not text.startswith('"'):  # as R writes it, which leaves no doubt
            warn(f"{path}: the header is a cell short, so the first column is taken for row names.")
        grid[min(grid)].insert(0, "")
    return grid


def _join_comments(grid: Grid) -> None:
    """Keep comments in one piece, except the header that NumPy writes as "# a b c"."""
    first = next((line for line, row in grid.items() if not row[0].startswith("#")), 0)
    for line, row in grid.items():
        if row[0] == "#":
            is_header = line + 1 == first and len(row) == len(grid[first]) + 1
            is_header = is_header and any(map(NUMBER.fullmatch, grid[first]))
            grid[line] = row[1:] if is_header else [" ".join(row)]


def _lacks_corner(grid: Grid, text: str, delimiter: str) -> bool:
    """R's write.table gives its first column no place in the header."""
    header, *rows = grid.values() or [[]]
    if len(header) < 2 or not rows or not all(header):
        return False
    if not all(len(row) == len(header) + 1 and row[-1] for row in rows):
        return False
    names = [row[0] for row in rows]
    if len(set(names)) < len(names):
        return False
    numbers = [cell for cell in rows[0][1:] if NUMBER.fullmatch(cell)]
    quoted = numbers and all(line.startswith('"') for line in text.split("\n") if line)
    # Among commas, one cell too many is a decimal comma, unless the numbers have points.
    no_decimal = delimiter != "," or any("." in number for number in numbers)
    return bool(quoted or names == header or (no_decimal and not NUMBER.fullmatch(header[0])))


def _rows(text: str, delimiter: str) -> "Reader":
    if delimiter == " ":
        text = re.sub(r"(?m)^ +| +$", "", text)
    return csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)


def _find_delimiter(text: str) -> str:
    """Choose the delimiter that cuts most rows into equally many cells."""
    lines = [line for line in text.split("\n", _SAMPLE_LINES)[:_SAMPLE_LINES] if line.strip()]
    lines = [line for line in lines if not line.startswith("#")] or lines
    if all(re.fullmatch(r"\s*-?\d+(,\d+)?\s*", line) for line in lines[1:]) and "," not in "".join(
        lines[:1]
    ):
        return "\t"  # one column, perhaps with decimal commas

    sample = "\n".join(lines)

    def regularity(delimiter: str) -> float:
        try:
            widths = Counter(map(len, _rows(sample, delimiter)) if delimiter in sample else ())
        except csv.Error:
            return 0
        split = sum(count for width, count in widths.items() if width > 1)
        if delimiter == " " and not _spaces_can_delimit(lines, widths):
            return 0
        commonest = max((count for width, count in widths.items() if width > 1), default=0)
        return (split + commonest / 10) if 2 * split > widths[1] else 0

    for mark in _DELIMITERS[:2]:
        if regularity(mark) and _commas_are_decimal(lines[len(lines) // 2 :], mark):
            return mark
    marks = max(_DELIMITERS[:-1], key=regularity)
    return marks if regularity(marks) or not regularity(" ") else " "


def _spaces_can_delimit(lines: list[str], widths: Counter[int]) -> bool:
    """Spaces also occur within names, so they must split every line, unless all is numbers."""
    if len(widths) > 2 and all(NUMBER.fullmatch(word) for line in lines for word in line.split()):
        return True
    return min(widths, default=0) > 1 and bool(re.search(r"\d", lines[-1]))


def _commas_are_decimal(lines: list[str], delimiter: str) -> bool:
    """Commas in titles must not outvote the delimiter of the rows below."""
    cells = [cell.strip() for line in lines for cell in line.split(delimiter) if "," in cell]
    return all(delimiter in line for line in lines) and all(map(NUMBER.fullmatch, cells))
