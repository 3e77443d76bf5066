"""Workbooks made for tests."""

import io
import zipfile

import openpyxl
from openpyxl.utils.datetime import MAC_EPOCH


def workbook(rows=None, *, from_1904=False, formats=None, hidden=(), **sheets):
    """One sheet of `rows`, or several by name. `formats` gives cells their number formats."""
    book = openpyxl.Workbook()
    book.remove(book.active)
    if from_1904:
        book.epoch = MAC_EPOCH
    for name, content in (sheets or {"Hoja1": rows}).items():
        sheet = book.create_sheet(name)
        for row in content:
            sheet.append(row)
        for cell, shown_as in (formats or {}).items():
            sheet[cell].number_format = shown_as
        if name in hidden:
            sheet.sheet_state = "hidden"
    data = io.BytesIO()
    book.save(data)
    return data.getvalue()


def edited(data, change, part="xl/worksheets/sheet1.xml"):
    """The same workbook, with one part's bytes put through `change`."""
    out = io.BytesIO()
    with (
        zipfile.ZipFile(io.BytesIO(data)) as old,
        zipfile.ZipFile(out, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as new,
    ):
        for name in old.namelist():
            new.writestr(name, change(old.read(name)) if name == part else old.read(name))
    return out.getvalue()


def zipped(members):
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return data.getvalue()
