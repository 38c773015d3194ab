"""A sheet of an Excel workbook, as the text of a table."""

import warnings
import zipfile
from contextlib import closing
from pathlib import Path
from typing import Any

from wgframework.support.errors import InputError, suggestion
from wgframework.support.limits import require_memory


def is_workbook(path: Path) -> bool:
    """Whether a file is an .xlsx workbook."""
    if not zipfile.is_zipfile(path):
        return False
    with zipfile.ZipFile(path) as archive:
        return "xl/workbook.xml" in archive.namelist()


def sheet_text(path: Path, sheet: str | None) -> str:
    """Tab-separated cells, with row k on line k. By default of the only sheet with numbers."""
    import openpyxl

    with zipfile.ZipFile(path) as archive:
        size = sum(member.file_size for member in archive.infolist())
    require_memory(5 * size, "Reading the workbook", "Save the sheet as CSV or .npy.")
    # openpyxl warns of styles and extensions that it drops, and judges a path by its suffix.
    with (
        warnings.catch_warnings(action="ignore"),
        path.open("rb") as stream,
        closing(openpyxl.load_workbook(stream, read_only=True, data_only=True)) as values,
        closing(openpyxl.load_workbook(stream, read_only=True)) as formulas,
    ):
        name = _chosen({page.title: page for page in values.worksheets}, sheet)
        pairs = zip(_rows(values[name], cells=True), _rows(formulas[name]), strict=True)
        lines = ("\t".join(map(_cell, *pair)).rstrip("\t") for pair in pairs)
        return "\n".join(lines)


def _rows(page: Any, cells: bool = False) -> Any:
    page.reset_dimensions()  # some programs record a wrong extent
    return page.iter_rows(values_only=not cells)


def _chosen(pages: dict[str, Any], sheet: str | None) -> str:
    if sheet is not None:
        if sheet not in pages:
            raise InputError(f"it has no sheet {sheet!r}. {suggestion(sheet, pages)}")
        return sheet
    filled = [
        name
        for name, page in pages.items()
        if any(isinstance(cell, int | float) for row in _rows(page) for cell in row)
    ]
    if len(filled) > 1:
        raise InputError(
            f"it has numbers on the sheets {', '.join(map(repr, filled))}. Choose one, as in "
            f"sheet={filled[0]!r}."
        )
    return filled[0] if filled else next(iter(pages))


def _cell(cell: Any, formula: Any) -> str:
    value, is_text = cell.value, cell.data_type == "str"  # a formula may give the empty text
    if value is None and formula is not None and not is_text:
        raise InputError(
            f"the formula {str(formula)[:40]!r} has no stored value. Open the workbook in a "
            "spreadsheet program, and save it again."
        )
    return "" if value is None else " ".join(str(value).split())
