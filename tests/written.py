"""What the tests of read_events share."""

import io

import openpyxl
import pandas as pd

import hawkesreg as hr


def read(content, *arguments, **options):
    data = content.encode() if isinstance(content, str) else content
    return hr.read_events(io.BytesIO(data), *arguments, **options)


def column(*times):
    return "time,node\n" + "".join(f"{time},a\n" for time in times)


def stamps(*texts):
    return [pd.Timestamp(text) for text in texts]


def workbook(rows, epoch=None, **cells):
    book, out = openpyxl.Workbook(), io.BytesIO()
    book.epoch = epoch or book.epoch
    for row in rows:
        book.active.append(row)
    for place, value in cells.items():
        book.active[place] = value
    book.save(out)
    return out.getvalue()
