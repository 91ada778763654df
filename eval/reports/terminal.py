"""Plain-text tables that fit the terminal's width and its encoding."""

import io
import shutil
import sys
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from rich.box import Box
from rich.cells import cell_len
from rich.console import Console, RenderableType
from rich.table import Table
from rich.text import Text

_MIN_WIDTH = 60
_COLUMN_GAP = 2
# Only a rule of hyphens under the header, since cp1252 has no box-drawing characters.
_HEADER_RULE = Box("    \n    \n -- \n    \n    \n    \n    \n    \n", ascii=True)


class Column(NamedTuple):
    """A column's header and its cells, one for each row."""

    header: str
    cells: list[str]

    @property
    def width(self) -> int:
        """The characters that its widest text takes."""
        return max(map(cell_len, [self.header, *self.cells]))


def terminal_width() -> int:
    """Return the terminal's columns: those of `COLUMNS` if it is set, and 80 in a pipe."""
    return max(shutil.get_terminal_size().columns, _MIN_WIDTH)


def plain_table(headers: Sequence[str], rows: Iterable[Sequence[str]]) -> Table:
    """Return a table of text, with labels in its first column and figures in the others."""
    table = Table(box=_HEADER_RULE, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0))
    table.add_column(Text(headers[0]), overflow="fold")
    for header in headers[1:]:
        table.add_column(Text(header), justify="right", no_wrap=True)
    for row in rows:
        table.add_row(*map(Text, row))
    return table


def fitted_tables(labels: Column, groups: Iterable[list[Column]]) -> list[RenderableType]:
    """Return as few tables as fit the terminal, each after an empty line.

    Every table starts with `labels`. The columns of a group stay side by side.
    """
    width = terminal_width()
    room = width - min(labels.width, width // 2)
    tables: list[list[Column]] = []
    for group in groups:
        if tables and sum(column.width + _COLUMN_GAP for column in tables[-1] + group) <= room:
            tables[-1] += group
        elif group:
            tables.append(list(group))
    parts: list[RenderableType] = []
    for columns in tables:
        headers, cells = zip(labels, *columns, strict=True)
        parts += ["", plain_table(headers, zip(*cells, strict=True))]
    return parts


def to_text(renderable: RenderableType) -> str:
    """Return what the terminal would show, in characters that standard output can encode."""
    buffer = io.StringIO()
    console = Console(file=buffer, width=terminal_width(), color_system=None, force_jupyter=False)
    console.print(renderable)
    text = "\n".join(line.rstrip() for line in buffer.getvalue().splitlines())
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    if not "±".encode(encoding, "ignore"):
        text = text.replace(" ±", "+-").replace("±", "+-")
    return text.encode(encoding, "replace").decode(encoding)
