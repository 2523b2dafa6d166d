"""Any table file as rows of text. Each format's library is imported only when it is needed."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from femal.readers.table_files.delimited import text_pages
from femal.readers.table_files.pages import Page, Row
from femal.readers.text import read_text

__all__ = ["Page", "Row", "open_table"]


@contextmanager
def open_table(path: Path) -> Iterator[list[Page]]:
    """Give a page for each sheet of a workbook, or for each separator of a text file."""
    if path.suffix.lower() in (".xlsx", ".xlsm"):
        from femal.readers.table_files.workbooks import pages

        with path.open("rb") as file, pages(path, file) as found:
            yield found
    else:
        yield text_pages(path, read_text(path, 200_000_000))
