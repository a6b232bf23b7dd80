"""From the bytes of a text file to rows of cells."""

import codecs
import csv
import re
import warnings
from itertools import pairwise

from ..request import Request, check_count
from ..stage_names import read_label
from .columns import Row, names_a_column

# The mark of UTF-32 begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# A spreadsheet's #N/A or #VALUE! is a cell.
_COMMENT = re.compile(r"\s*#(?!N/A|[A-Z/0]+[!?])")
# Excel's hint at the delimiter, and the fence of text that was pasted as Markdown.
_WRAPPING = re.compile(r"sep=.|```\w*")
# Between blanks: a quotation, a stage or a time of several words, or any one word.
_WORD = re.compile(
    r'"[^"]*"|(?:sleep )?stage (?:[wr?\d]|n\d|rem)(?: sleep)?(?!\S)|rem sleep'
    r"|movement time|\S+(?: [ap]m\b| [(\[]\w+[)\]])?",
    re.IGNORECASE,
)


def decode_text(content: bytes, name: str) -> str:
    """Decode UTF-8, -16 or -32, or else Windows-1252.

    In any other code page only the accents come out wrong, and a stage that has one
    is then unknown, not mistaken.
    """
    encoding = next((e for mark, e in _MARKS.items() if content.startswith(mark)), "")
    if not encoding and content[:200].count(0) > len(content[:200]) / 3:
        is_little = content[1:200:2].count(0) > content[:200:2].count(0)
        encoding = "utf-16-le" if is_little else "utf-16-be"
    try:
        text = content.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        text = "\0" if encoding else content.decode("cp1252", errors="replace")
        text = text.removeprefix("ï»¿")
    text = re.sub("[\ufeff\u200b]", "", text).rstrip("\x1a")
    if re.search("[\0-\x08]", text):
        raise ValueError(
            f"{name} is neither an EDF file nor whole text: it begins with "
            f"{content[:16]!r}. Save the scoring as CSV."
        )
    return text


def split_rows(text: str, request: Request) -> list[Row]:
    """Split text into its rows that are not empty, by whichever delimiter it uses."""
    text = re.sub("\r\r?\n|\r", "\n", text).rstrip()
    check_count(text.count("\n"), request)
    lines, has_begun = text.split("\n"), False
    for i, line in enumerate(lines):
        if _WRAPPING.fullmatch(line):
            lines[i] = ""
        elif _COMMENT.match(line):
            # Above the data, a comment may be the header.
            is_header = not has_begun and names_a_column(line)
            lines[i] = line.lstrip(" #") if is_header else ""
        elif line.strip():
            has_begun = True
    delimiter = _find_delimiter([line for line in lines if line.strip()][-200:])
    if delimiter == " ":
        words = (_WORD.findall(line) for line in lines)
        rows = [Row(i, [w.strip('"') for w in row]) for i, row in enumerate(words, 1)]
    else:
        rows = _split_csv(lines, delimiter, request)
    rows = [row for row in rows if any(row.cells)]
    if not any(any(row.cells[1:]) for row in rows[len(rows) // 2 :]):
        _warn_of_empty_lines(rows, text.split("\n"), request)
    return rows


def _split_csv(lines: list[str], delimiter: str, request: Request) -> list[Row]:
    reader = csv.reader(
        (line + "\n" for line in lines), delimiter=delimiter, skipinitialspace=True
    )
    rows: list[Row] = []
    try:
        for cells in reader:
            line = rows[-1].line + 1 if rows else 1
            # A quotation that is never closed would swallow the rows below it.
            if reader.line_num - line > 5 or (
                reader.line_num > line
                and "".join(lines[line - 1 : reader.line_num]).count('"') % 2
            ):
                raise csv.Error("a quotation is not closed")
            cells = [" ".join(cell.split()).strip("'") for cell in cells]
            # Pandas writes a missing value that stands alone as "".
            rows.append(
                Row(reader.line_num, ["?"] if lines[line - 1] == '""' else cells)
            )
    except csv.Error as error:
        raise ValueError(
            f"{request.name} cannot be read as a table from line "
            f"{rows[-1].line + 1 if rows else 1} on: {error}. Save it again as CSV."
        ) from error
    return rows


def _find_delimiter(lines: list[str]) -> str:
    """Return the first delimiter that most lines have; a comma may be a decimal."""
    lines = [re.sub(r'"[^"]*"', "", line) for line in lines[len(lines) // 2 :]]
    for delimiter in "\t;,| ":
        split = [line for line in lines if delimiter in line.strip(" ")]
        if delimiter in "| ":  # "Wake|0" and "Sleep stage W" are one cell
            split = [x for x in split if not read_label(x).names_stage]
        if delimiter == ",":  # "22:30:00,000 Wake"
            split = [x for x in split if not re.fullmatch(r"[^,]*:\d\d,\d{3} [^,]*", x)]
        if 2 * len(split) > len(lines):
            return delimiter
    return "\t"


def _warn_of_empty_lines(rows: list[Row], lines: list[str], request: Request) -> None:
    """Point out empty lines among single stages, unless they follow every one."""
    stages = [
        row.line
        for row in rows
        if (label := read_label(row.cells[0])).is_number or label.stage is not None
    ]
    empty = [a + 1 for a, b in pairwise(stages) if b > a + 1 and not lines[a].strip()]
    if 0 < len(empty) < len(stages) - 1:
        warnings.warn(
            f"{request.name} has {len(empty)} empty line(s) among its stages, the "
            f"first being line {empty[0]}. They are skipped. If they are unscored "
            "epochs, write '?' on them, or the later stages come too early.",
            stacklevel=2,
        )
