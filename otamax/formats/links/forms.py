"""Tells which form a file of links has, such as a table or a matrix, and hands it to that form's reader."""

from otamax.errors import InputError
from otamax.formats.links.graph import find_graph, read_graph
from otamax.formats.links.lists import has_a_header, read_list, read_tossim
from otamax.formats.links.matrix import find_names, read_matrix, warn_of_titles
from otamax.formats.links.options import LinkFileOptions
from otamax.formats.links.rows import LinkRows
from otamax.formats.links.square import find_square, read_square
from otamax.formats.links.table import LINKS, find_link_table, read_link_table
from otamax.formats.tables.missing_columns import open_table
from otamax.formats.tables.sheet import Sheet
from otamax.formats.text.reader import Reader


def read_form(sheet: Sheet, options: LinkFileOptions, reader: Reader) -> LinkRows:
    """The rows of a file of links in any form. Those that are the surest to recognise are tried first."""
    if (graph := find_graph(sheet)) is not None:
        found = read_graph(graph, sheet.label, options, reader)
    elif (gains := read_tossim(sheet, options)) is not None:
        reader.notes.append(f"{sheet.label}: TOSSIM's gains, each from its first node to its second")
        found = gains
    elif (table := find_link_table(sheet, reader)) is not None:
        return read_link_table(table, options, reader.warnings)
    elif (square := find_square(sheet, options)) is not None:
        warn_of_titles(sheet, len(square.titles), reader)
        found = read_square(square, sheet.label, sheet.where(square.rows[0][0]), options, reader)
    elif (names := find_names(sheet)) is not None:
        found = read_matrix(sheet, names, options, reader)
    elif has_a_header(sheet):
        return read_link_table(open_table(sheet, LINKS, reader), options, reader.warnings)
    else:
        found = read_list(sheet, options, reader)
    if options.channel is not None:
        raise InputError(f"{sheet.label} has no channels. Remove `channel`.")
    return found
