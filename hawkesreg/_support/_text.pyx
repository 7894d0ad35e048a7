"""Loops over the bytes of text. They verify and group it, and leave the parsing to libraries."""

from libc.stdint cimport int32_t, uint8_t
from libc.string cimport memcmp, memset

import numpy as np

cdef enum:
    NEWLINE = 10
    RETURN = 13
    SPACE = 32
    QUOTE = 34
    HASH = 35
    POINT = 46
    ZERO = 48
    N_RECENT = 1021


cdef inline bint is_digit(uint8_t letter) noexcept nogil:
    return <uint8_t>(letter - ZERO) < 10


def letters_of(cells):
    """View an array of bytes of one width as a matrix."""
    return np.ascontiguousarray(cells).view(np.uint8).reshape(len(cells), cells.itemsize)


def factorize_bytes(const uint8_t[:, ::1] letters):
    """Return a code for each row of a matrix, and the distinct rows without their padding."""
    cdef Py_ssize_t row, place, width = letters.shape[1]
    result = np.zeros(letters.shape[0], dtype=np.int32)
    cdef int32_t[::1] codes = result
    cdef dict book = {}
    # The last row with each hash spares most rows a Python object.
    cdef Py_ssize_t[::1] recent = np.full(N_RECENT, -1, dtype=np.intp)
    cdef const uint8_t* text
    cdef size_t slot
    for row in range(letters.shape[0]):
        text = &letters[row, 0]
        # Neighbours in a log are mostly alike.
        if row and width > 8 and not memcmp(text, text - width, width):
            codes[row] = codes[row - 1]
            continue
        slot = 0
        for place in range(width):
            slot = slot * 31 + text[place]
        slot %= N_RECENT
        if recent[slot] >= 0 and not memcmp(text, &letters[recent[slot], 0], width):
            codes[row] = codes[recent[slot]]
        else:
            codes[row], recent[slot] = book.setdefault((<const char*>text)[:width], len(book)), row
    return result, [key.rstrip(b"\0") for key in book]


def plain_line_ends(bytes data):
    """Return text with LF in place of CR, CR LF, and the CR CR LF of a file converted twice."""
    cdef const uint8_t* text = data
    cdef Py_ssize_t place, n_kept = 0, size = len(data)
    cdef uint8_t[::1] room = np.empty(size + 1, dtype=np.uint8)
    cdef uint8_t* kept = &room[0]
    with nogil:
        for place in range(size):
            if text[place] != RETURN:
                kept[n_kept] = text[place]
            elif place + 1 < size and text[place + 1] == NEWLINE:
                continue
            elif place + 2 < size and text[place + 1] == RETURN and text[place + 2] == NEWLINE:
                continue
            else:
                kept[n_kept] = NEWLINE
            n_kept += 1
    return (<const char*>kept)[:n_kept]


def survey_lines(
    bytes data,
    uint8_t sep,
    bint quoted,
    Py_ssize_t width,
    bint takes_rest,
    bint with_ends,
):
    """Find the lines that are not ordinary, and measure the cells of the others.

    An ordinary line has `width` cells, whose quotes enclose them whole. It has a digit, which blank
    rows, rules and most headers lack, and it does not begin with #. If `takes_rest`, the last cell
    runs to the end of the line.

    Returns the number of lines; the numbers of the odd ones; for each column, its longest cell,
    whether a number has a leading zero, and whether a cell may begin or end with a blank; and if
    `with_ends`, where each cell ends. The measures hold only if no line is odd.
    """
    cdef const uint8_t* text = data
    cdef Py_ssize_t size = len(data)
    # The last line end stops every loop below.
    if not size or text[size - 1] != NEWLINE or width < 1 or sep == NEWLINE or sep == QUOTE:
        raise ValueError("the text must end with a line, and have columns and a separator")
    cdef Py_ssize_t[::1] odd = np.empty(size, dtype=np.intp)
    cdef Py_ssize_t[::1] ends = np.empty(size if with_ends else 1, dtype=np.intp)
    cdef Py_ssize_t[::1] longest = np.zeros(width, dtype=np.intp)
    cdef uint8_t[::1] zeros = np.zeros(width, dtype=np.uint8)
    cdef uint8_t[::1] blanks = np.zeros(width, dtype=np.uint8)
    cdef uint8_t[256] stops
    memset(stops, 0, sizeof(stops))
    stops[NEWLINE], stops[QUOTE], stops[sep] = True, quoted, True
    cdef Py_ssize_t place = 0, n_lines = 0, n_odd = 0, n_ends = 0, line, column, start, stop
    cdef bint ordinary
    with nogil:
        while place < size:
            line, column, ordinary = place, 0, False
            while column < width:
                start = place
                if takes_rest and column == width - 1:
                    while text[place] != NEWLINE:
                        place += 1
                    stop = place
                elif quoted and text[place] == QUOTE:
                    start = place = place + 1
                    while text[place] != NEWLINE:
                        if text[place] == QUOTE:
                            if text[place + 1] != QUOTE:
                                break
                            place += 1  # Two quotes stand for one.
                        place += 1
                    if text[place] == NEWLINE:
                        break
                    stop, place = place, place + 1
                else:
                    while not stops[text[place]]:
                        place += 1
                    stop = place
                if stop > start:
                    longest[column] = max(longest[column], stop - start)
                    # A byte that is no visible ASCII may be part of a blank.
                    blanks[column] |= <uint8_t>(text[start] - SPACE - 1) > 93
                    blanks[column] |= <uint8_t>(text[stop - 1] - SPACE - 1) > 93
                    # Blanks and signs come before the point in ASCII.
                    while start < stop - 1 and text[start] < POINT:
                        start += 1
                    zeros[column] |= (text[start] == ZERO) & is_digit(text[start + 1])
                if with_ends:
                    ends[n_ends] = place
                    n_ends += 1
                column += 1
                if text[place] != sep:
                    ordinary = column == width and text[place] == NEWLINE
                    break
                place += 1
            while text[place] != NEWLINE:
                place += 1
            start = line
            while start < place and not is_digit(text[start]):
                start += 1
            if not ordinary or start == place or text[line] == HASH:
                odd[n_odd] = n_lines
                n_odd += 1
            place, n_lines = place + 1, n_lines + 1
    measures = np.asarray(longest), np.asarray(zeros).view(bool), np.asarray(blanks).view(bool)
    return n_lines, np.array(odd[:n_odd]), *measures, np.asarray(ends[:n_ends])
