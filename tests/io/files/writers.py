"""Workbooks of each format, from the rows of their sheets.

A title that starts with "_" hides its sheet.
"""

import datetime as dt
import io
import zipfile

import openpyxl
import xlwt

_ODS = "urn:oasis:names:tc:opendocument:xmlns"


def zipped(members):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        for name, content in members.items():
            archive.writestr(zipfile.ZipInfo(name), content)
    return file.getvalue()


def xlsx(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        page = book.create_sheet(title)
        page.sheet_state = "hidden" if title[0] == "_" else "visible"
        for row in rows:
            page.append(row)
    file = io.BytesIO()
    book.save(file)
    return file.getvalue()


def xls(**sheets):
    book = xlwt.Workbook()
    styles = {
        dt.datetime: xlwt.easyxf(num_format_str="yyyy-mm-dd hh:mm"),
        dt.time: xlwt.easyxf(num_format_str="hh:mm"),
    }
    for title, rows in sheets.items():
        page = book.add_sheet(title)
        page.visibility = int(title[0] == "_")
        for i, row in enumerate(rows):
            for j, value in enumerate(row):
                page.write(i, j, value, styles.get(type(value), xlwt.Style.default_style))
    file = io.BytesIO()
    book.save(file)
    return file.getvalue()


def _ods_cell(value):
    if isinstance(value, str):
        return (
            "<table:table-cell "
            f'office:value-type="string"><text:p>{value}</text:p></table:table-cell>'
        )
    if isinstance(value, dt.datetime):
        return (
            f'<table:table-cell office:value-type="date" office:date-value="{value.isoformat()}"/>'
        )
    if isinstance(value, dt.time):
        return (
            f'<table:table-cell office:value-type="time" office:time-value="{value:PT%HH%MM%SS}"/>'
        )
    if value is None:
        return "<table:table-cell/>"
    return f'<table:table-cell office:value-type="float" office:value="{value}"/>'


def ods(**sheets):
    tables = "".join(
        f'<table:table table:name="{title}" '
        f'table:style-name="{"hidden" if title[0] == "_" else "shown"}">'
        + "".join(
            f"<table:table-row>{''.join(map(_ods_cell, row))}</table:table-row>" for row in rows
        )
        + "</table:table>"
        for title, rows in sheets.items()
    )
    spaces = " ".join(
        f'xmlns:{name}="{_ODS}:{name}:1.0"' for name in ("office", "table", "text", "style")
    )
    content = (
        f"<office:document-content {spaces}><office:automatic-styles>"
        '<style:style style:name="hidden" '
        'style:family="table"><style:table-properties table:display="false"/>'
        f"</style:style></office:automatic-styles><office:body><office:spreadsheet>{tables}"
        "</office:spreadsheet></office:body></office:document-content>"
    )
    manifest = f'<manifest:manifest xmlns:manifest="{_ODS}:manifest:1.0"/>'
    mimetype = "application/vnd.oasis.opendocument.spreadsheet"
    return zipped({"mimetype": mimetype, "META-INF/manifest.xml": manifest, "content.xml": content})
