"""Telling a file's format from its content."""

from collections.abc import Callable
from dataclasses import replace

from feeders.files.decoding import open_json, open_sheet
from feeders.files.header import find_table
from feeders.files.sheet import Sheet
from feeders.files.sources import NotData, Source
from feeders.files.torn import without_padding, without_torn_lines
from feeders.formats.amber import is_amber, read_amber
from feeders.formats.day_rows import day_rows_header, read_day_rows
from feeders.formats.issued import issue_column, read_issued
from feeders.formats.market import market_header, read_market
from feeders.formats.mms import is_mms, read_mms
from feeders.formats.nem12 import is_nem12, read_nem12
from feeders.formats.open_meteo import is_open_meteo, read_open_meteo
from feeders.formats.refit import read_refit, refit_house
from feeders.formats.solaredge import is_solaredge, solaredge_table
from feeders.formats.table import read_table
from feeders.formats.times_across import times_across_header, with_times_down
from feeders.options import ReadOptions
from feeders.series.track import Found

SheetReader = Callable[[Sheet, ReadOptions, Found], None]


def read_source(
    source: Source, options: ReadOptions, found: Found, reader: SheetReader | None = None
) -> None:
    """Add the series of one unpacked file to `found`; `reader` stands in for `read_sheet`."""
    if options.skip_torn_lines:
        source = replace(source, content=without_padding(source.content))
    if (document := open_json(source, options, found.notes)) is None:
        (reader or read_sheet)(open_sheet(source, options, found.notes), options, found)
    elif is_open_meteo(document):
        read_open_meteo(document, source.name, found)
    elif is_amber(document):
        read_amber(document, source.name, found)
    elif is_solaredge(document):
        read_table(solaredge_table(document, source.name), options, found)
    elif source.named:  # among other files, it is a plan, a summary or the like
        raise NotData(
            f"{source.name}: a document, not a table; of JSON, Gridcast reads Open-Meteo's, "
            "Amber's and SolarEdge's"
        )


def read_sheet(sheet: Sheet, options: ReadOptions, found: Found) -> None:
    if header := market_header(sheet):
        read_market(find_table(sheet, found.notes, header), options, found)
    elif not sheet.head:
        raise NotData(f"{sheet.name}: the file is empty")
    elif is_mms(sheet):
        read_mms(sheet, options, found)
    elif is_nem12(sheet):
        read_nem12(sheet, options, found)
    elif header := times_across_header(sheet):
        read_table(with_times_down(sheet, header), options, found)
    elif header := day_rows_header(sheet):
        read_day_rows(find_table(sheet, found.notes, header), options, found)
    else:
        sheet = without_torn_lines(sheet, found.notes) if options.skip_torn_lines else sheet
        table = find_table(sheet, found.notes)
        if house := refit_house(table):
            read_refit(table, house, options, found)
        else:
            (read_table if issue_column(table) is None else read_issued)(table, options, found)
