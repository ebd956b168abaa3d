"""Files or a DataFrame to numeric columns. `load.py` is the entry, and gives a `Table`.

`readers/` turns each file into a `Sheet` of raw cells. `large/` reduces a field that is too large
to hold. `layouts/` finds each variable's column and each row's run. `parsing/` and `dates/` turn
a column's cells into numbers and into seconds.
"""
