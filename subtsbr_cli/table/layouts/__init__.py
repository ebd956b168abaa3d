"""Where the variables and the runs lie in a sheet, and which of its rows are wanted."""
