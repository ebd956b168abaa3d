"""Formats that hold named arrays, whose points become the rows of a sheet."""
