import re

from hypothesis import given
from hypothesis import strategies as st

from hawkesreg._summary.layout import abridge, wrap

NUMBERS = st.floats(allow_nan=False, allow_infinity=False).map("{:.6g}".format)
WORDS = st.from_regex(r"[a-d(:\[ ]{1,20}", fullmatch=True)
TEXTS = st.lists(st.tuples(WORDS, NUMBERS), min_size=1, max_size=8)


def numbers_in(text):
    return [part for part in re.split(r"\.\.\.|[a-d(:\[\s]+", text) if part]


@given(TEXTS, st.integers(13, 40))
def test_wrapping_loses_nothing_and_keeps_numbers_whole(parts, width):
    text = "".join(word + number for word, number in parts)
    lines = wrap(text, width)
    assert max(map(len, lines)) <= width
    assert "".join("".join(lines).split()) == "".join(text.split())
    assert numbers_in("\n".join(lines)) == [number for _, number in parts]


@given(TEXTS, st.integers(12, 40))
def test_abridging_keeps_a_number_whole_or_not_at_all(parts, width):
    short = abridge("".join(word + number for word, number in parts), width)
    assert len(short) <= width
    assert set(numbers_in(short)) <= {number for _, number in parts}
