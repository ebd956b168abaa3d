"""What `init` guesses about a data file. `guess.py` gives the steps in order."""
