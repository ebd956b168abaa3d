"""What stands between a solution and the data: one file for each kind of error, and their fit."""
