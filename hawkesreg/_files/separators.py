"""Find what separates the cells of a text."""

import re
from collections.abc import Sequence

from .._data.dates import looks_like_date
from .layout import SAMPLE_ROWS, is_comment, is_value, usual_width
from .log_lines import Body
from .options import SEPARATORS, SPACES
from .splitting import Splitter
from .table import mostly

# The comma that Python's and Java's logs put before milliseconds.
_MILLISECONDS = re.compile(r"[^,]*\d:\d\d:\d\d,\d{3,9}\]?[ \t]")
# A separator must split this share of the lines alike, and nearly as many as the best one does.
_EVEN, _MARGIN = 0.4, 0.25


def _evenness(lines: Sequence[str], sep: str, quoted: bool | None) -> float:
    """Return the share of the lines that have the usual number of cells, if that is above 1."""
    rows = Splitter(sep, quoted).rows(lines, SAMPLE_ROWS)
    width, share = usual_width(rows) if rows else (1, 0.0)
    if sep == "," and mostly(lines[1:20] or lines, _MILLISECONDS.match):
        # That comma separates nothing, unless a header has it too.
        has_header = len(rows[0][1]) == width and not _MILLISECONDS.match(lines[0])
        return share if has_header else 0.0
    return share if width > 1 else 0.0


def find_separator(lines: Sequence[str], quoted: bool | None) -> str:
    """Return the separator that splits the lines most evenly; a tab if there is one column."""
    if declared := re.fullmatch(r'"?sep=([^"])"?', lines[0], re.IGNORECASE):
        return declared[1]
    filled = [line for line in lines[: 10 * SAMPLE_ROWS] if line.strip()]
    lines = [line for line in filled if not is_comment(line)] or filled
    if lines and re.fullmatch(r"\w+", lines[0]) and mostly(lines[1:20], looks_like_date):
        return "\t"
    shares = {sep: _evenness(lines, sep, quoted) for sep in SEPARATORS}
    least = max(max(shares.values()) - _MARGIN, _EVEN)
    if even := [sep for sep, share in shares.items() if share >= least]:
        return even[0]
    # Messages make the lines of a log uneven.
    rows = Splitter(SPACES, False).rows(lines, SAMPLE_ROWS) if shares[SPACES] else []
    is_log = rows and (
        Body(rows, lines, SPACES).date_cells() or any(map(is_value, rows[-1][1][:3]))
    )
    return SPACES if is_log else "\t"
