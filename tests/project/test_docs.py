"""The code in the README and the docs runs and prints what they show, and their links work."""

import math
import re
from decimal import Decimal
from pathlib import Path

import nbformat
import pytest

from scripts.refresh_tutorial import NOTEBOOK, executed

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# A block of text right after a block of code is what that code prints.
EXAMPLE = re.compile(r"```python\n(.*?)```(?:\s*```text\n(.*?)```)?", re.S)
NUMBER = r"-?\d+(?:,\d{3})*(?:\.\d+)?(?:e[-+]\d+)?"


def tokens(text):
    """Return the numbers and the other characters, less a solver's count of steps."""
    return re.findall(rf"{NUMBER}|\S", re.sub(r"\d+ steps?", "", text))


def agree(shown, printed):
    """Numbers may differ by 2%, or a fraction by one in its last digit, as machines do."""
    if not (re.fullmatch(NUMBER, shown) and re.fullmatch(NUMBER, printed)):
        return shown == printed
    a, b = (Decimal(token.replace(",", "")) for token in (shown, printed))
    last = min(a.as_tuple().exponent, b.as_tuple().exponent)
    return math.isclose(a, b, rel_tol=0.02, abs_tol=1.01 * 10.0**last * (last < 0))


def is_current(shown, printed):
    """Whether `shown` is `printed`; a line of three dots in it stands for lines left out."""
    rest, (first, *later) = tokens(printed), map(tokens, re.split(r"(?m)^\.\.\.$", shown))
    ends = [0]
    for part, skips in [(first, False), *((part, True) for part in later)]:
        starts = range(ends[0], len(rest) + 1) if skips and ends else ends
        fitting = (start for start in starts if start + len(part) <= len(rest))
        ends = [at + len(part) for at in fitting if all(map(agree, part, rest[at:]))]
    return len(rest) in ends


def broken_links(text, folder):
    return [link for link in re.findall(r"\]\(([^)#]+)", text) if not (folder / link).exists()]


@pytest.mark.parametrize(
    ("shown", "current"),
    [
        ("rate 0.124\nn 30\nend", True),
        ("...\nn 30\n...", True),
        ("rate 0.13\nn 30\nend", False),
        ("rate 0.123\nn 31\nend", False),
        ("rate 0.123\nn 30", False),
        ("n 30\n...", False),
    ],
)
def test_only_last_digits_and_marked_gaps_are_forgiven(shown, current):
    assert is_current(shown, "rate  0.123\nn  30\nend\n") == current


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_page(page, capsys):
    text, scope = page.read_text(encoding="utf-8"), {}
    for code, shown in EXAMPLE.findall(text):
        exec(code, scope)
        printed = capsys.readouterr().out
        assert not shown or is_current(shown, printed), f"{code}\nprints\n{printed}"
    assert broken_links(text, page.parent) == []


def text_of(cell):
    """Return what a cell shows, with a word for each picture."""
    return "\n".join(
        "picture"
        if "image/png" in out.get("data", {})
        else out.get("text") or out.data["text/plain"]
        for out in cell.get("outputs", [])
    )


def test_the_tutorial_is_current():
    stored = nbformat.read(NOTEBOOK, as_version=4)
    for old, new in zip(stored.cells, executed().cells, strict=True):
        assert is_current(text_of(old), text_of(new)), f"run make tutorial, for\n{old.source}"
        if old.cell_type == "markdown":
            assert broken_links(old.source, NOTEBOOK.parent) == []
