"""Telling a file's format from its content."""

from feeders.files.decoding import open_sheet
from feeders.files.header import find_table
from feeders.files.sheet import Sheet
from feeders.files.sources import NotData, Source
from feeders.formats.day_rows import day_rows_header, read_day_rows
from feeders.formats.issued import issue_column, read_issued
from feeders.formats.market import market_header, read_market
from feeders.formats.mms import is_mms, read_mms
from feeders.formats.nem12 import is_nem12, read_nem12
from feeders.formats.refit import read_refit, refit_house
from feeders.formats.table import read_table
from feeders.options import ReadOptions
from feeders.series.track import Found


def read_source(source: Source, options: ReadOptions, found: Found) -> None:
    """Add the series of one unpacked file to `found`."""
    read_sheet(open_sheet(source, options, found.notes), options, found)


def read_sheet(sheet: Sheet, options: ReadOptions, found: Found) -> None:
    if header := market_header(sheet):
        read_market(find_table(sheet, found.notes, header), options, found)
    elif not sheet.head:
        raise NotData(f"{sheet.name}: the file is empty")
    elif is_mms(sheet):
        read_mms(sheet, options, found)
    elif is_nem12(sheet):
        read_nem12(sheet, options, found)
    elif header := day_rows_header(sheet):
        read_day_rows(find_table(sheet, found.notes, header), options, found)
    else:
        table = find_table(sheet, found.notes)
        if house := refit_house(table):
            read_refit(table, house, options, found)
        else:
            (read_table if issue_column(table) is None else read_issued)(table, options, found)
