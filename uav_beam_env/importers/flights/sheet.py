"""Columns of numbers from a CSV file, however a spreadsheet saved it."""

import codecs
import csv
import io
import re
from collections.abc import Callable, Iterator
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple
from unicodedata import normalize

import numpy as np

from uav_beam_env.config.errors import InputError
from uav_beam_env.storage.files import detect_encoding

MAX_ROWS = 5_000_000
_TITLE_LINES = 50
_NUMBER = re.compile(r"[-+]?[.,]?\d[\d.,]*(?:[eE][-+]?\d+)?")
_SPELLING = str.maketrans("\N{MINUS SIGN}", "-", " \t'")
_AS_PYTHON = {".": str.maketrans("", "", ","), ",": str.maketrans(",", ".", ".")}

# Beyond ASCII we read only the signs of degrees and of micro, and the space that does not break.
# Windows' code pages agree on those, so it does not matter which one a column of messages is in.
_AS_WINDOWS = "uav-beam-windows"
# AERPAW's original files have no header, and hold the attitude and the velocity as tuples.
_AERPAW_ROW = re.compile(r'"?\d+(?:\.0+)?"?([,;\t|])(?:[^()]+\([^()]+\)){2}[^()]+:\d\d')
_AERPAW_HEADER = "num longitude latitude altitude pitch yaw roll velocityx velocityy velocityz"
_AERPAW_HEADER += " volts time gpsfix satellites"
_FREE_TEXT = ("message", "app.tip", "app.warning")  # DJI's last columns may hold separators.


def _as_windows(error: Any) -> tuple[str, int]:
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(_AS_WINDOWS, _as_windows)


class Sheet:
    """A CSV file. Its header is the early line with the most cells that `known` accepts."""

    def __init__(self, path: Path, data: bytes, known: Callable[[str], bool]) -> None:
        if data.startswith(b"\0\0") and not data.startswith(codecs.BOM_UTF32_BE):
            data = data.lstrip(b"\0")
        encoding = detect_encoding(data)
        if encoding == "utf-8-sig":
            data = data.rstrip(b"\0")  # A card that lost power leaves zeros.
        self._text = io.TextIOWrapper(io.BytesIO(data), encoding, _AS_WINDOWS)
        self._path = path
        lines = list(islice(iter(lambda: self._text.readline(2**16), ""), _TITLE_LINES))
        guesses = [
            _Guess(number, mark, next(csv.reader([line], delimiter=mark, skipinitialspace=True)))
            for number, line in enumerate(lines)
            for mark in ",;\t|"
        ]
        best = max(guesses, key=lambda guess: sum(map(known, guess.cells)), default=None)
        self._has_tuples = False
        if best is None or sum(map(known, best.cells)) < 3:
            for number, line in enumerate(lines):
                if row := _AERPAW_ROW.match(line):
                    best = _Guess(number - 1, row[1], _AERPAW_HEADER.split())
                    self._has_tuples = True
                    break
        if best is None or not any(map(known, best.cells)):
            raise InputError(
                f"{path} is no flight log: it is no ULog, DataFlash log or MAVLink telemetry, and "
                f"none of its first {_TITLE_LINES} lines is a CSV header that names time, "
                "position and attitude."
            )
        self._header_line, self._separator, self.header = best
        self.title = "".join(lines[: max(best.line, 0)])

    def cells(self, columns: list[int]) -> tuple[np.ndarray, list[list[str]]]:
        """Return each row's line number, and the cells of each of `columns`."""
        lines: list[int] = []
        cells: list[list[str]] = [[] for _ in columns]
        for line, row in self._rows():
            lines.append(line)
            for texts, column in zip(cells, columns, strict=True):
                texts.append(row[column] if column < len(row) else "")
            if len(lines) > MAX_ROWS:
                raise InputError(f"{self._path} has more than the limit of {MAX_ROWS:,} rows.")
        return np.array(lines, int), cells

    def numbers(self, cells: list[list[str]], lines: np.ndarray) -> list[np.ndarray]:
        """Return each column of cells as numbers; NaN where a cell is none."""
        texts = ["\n".join(map(_plain_number, column)) for column in cells]
        return [
            np.array([*map(_as_float, text.translate(_AS_PYTHON[mark]).split())])
            for text, mark in zip(texts, self._decimal_marks(texts, lines), strict=True)
        ]

    def _rows(self) -> Iterator[tuple[int, list[str]]]:
        """Yield the line number and the cells of each row below the header."""
        self._text.seek(0)
        first = line = self._header_line + 1
        ended, width = True, len(self.header)

        def rest() -> Iterator[str]:
            nonlocal ended
            for text in islice(self._text, first, None):
                ended = text.endswith("\n")
                yield text

        reader = csv.reader(rest(), delimiter=self._separator, skipinitialspace=True, strict=True)
        open_ended = self.header[-1].strip().lower() in _FREE_TEXT
        try:
            for row in reader:
                if self._has_tuples:
                    row = [part for cell in row for part in _untupled(cell)]
                if not open_ended and any(row[len(self.header) :]):
                    raise csv.Error(f"{len(row)} cells under a header of {len(self.header)}")
                if any(row):
                    cut_off = not ended and len(row) < width  # Its last number may lack digits.
                    yield line + 1, row[:-1] if cut_off else row
                    width = min(len(row), len(self.header))
                line = first + reader.line_num
        except csv.Error as error:
            if ended or first + reader.line_num > line + 1 or "end of data" not in str(error):
                raise InputError(f"{self._path}, line {line + 1} is no CSV row: {error}.") from None
            yield line + 1, []  # The file is cut off between quotes.

    def _decimal_marks(self, texts: list[str], lines: np.ndarray) -> Iterator[str]:
        """Yield each column's decimal mark. A spreadsheet converts only some of the columns."""
        shown = [_decimals_shown(text, lines) for text in texts]
        anywhere = {mark for seen in shown for mark in seen}
        if not anywhere and self._separator == ",":
            anywhere = {"."}
        for text, seen in zip(texts, shown, strict=True):
            if len(seen) == 2:
                both = " and ".join(seen.values())
                raise InputError(f"{self._path} mixes decimal marks: {both}.")
            marks = set(seen) or anywhere
            if len(marks) != 1 and (found := re.search(r".*[.,].*", text)):
                raise InputError(
                    f"{self._path}: the mark in {found[0]} could be for decimals or thousands. "
                    "Save the file without thousands separators."
                )
            yield max(marks, default=".")


def _decimals_shown(text: str, lines: np.ndarray) -> dict[str, str]:
    """Return by mark the first number that has it where it cannot group thousands."""
    seen = {}
    for mark, other in ((".", ","), (",", ".")):
        grouped = rf"[-+]?[1-9]\d{{0,2}}(?:[{mark}]\d{{3}})+(?:[{other}]\d*)?$"
        if found := re.search(rf"(?m)^(?!{grouped})[^\n{mark}]*[{mark}].*", text):
            line = lines[text.count("\n", 0, found.start())]
            seen[mark] = f"{found[0]} on line {line}"
    return seen


class _Guess(NamedTuple):
    """A line that may be the header."""

    line: int
    separator: str
    cells: list[str]


def _untupled(cell: str) -> list[str]:
    """Return the numbers of a cell like "(1.0,2.0,3.0)", or else the cell."""
    cell = cell.strip()
    return cell.strip("()").split(",") if cell.startswith("(") else [cell.rstrip(")")]


def _plain_number(cell: str) -> str:
    text = normalize("NFKC", cell).translate(_SPELLING)
    return text if _NUMBER.fullmatch(text) else "nan"


def _as_float(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return np.nan
