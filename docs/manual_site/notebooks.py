"""Reads a plain Markdown page as a notebook, whose cells are its Python blocks."""

import re

import nbformat

BLOCK = re.compile(r"^```python\n(.*?)^```\n", re.MULTILINE | re.DOTALL)


def read(text: str) -> nbformat.NotebookNode:
    """MyST-NB runs it, and shows each block's output."""
    kinds = nbformat.v4.new_markdown_cell, nbformat.v4.new_code_cell
    cells = [kinds[k % 2](part.strip("\n")) for k, part in enumerate(BLOCK.split(text))]
    kernel = {"name": "python3", "display_name": "Python", "language": "python"}
    metadata = {"kernelspec": kernel, "language_info": {"name": "python"}}
    return nbformat.v4.new_notebook(cells=cells, metadata=metadata)
