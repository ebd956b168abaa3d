"""The types of a grid, which `table/sheet.py` defines."""

from subtsbr_cli.table.sheet import ArrayGrid, Box, GridColumn, size_of

__all__ = ["ArrayGrid", "Box", "GridColumn", "size_of"]
