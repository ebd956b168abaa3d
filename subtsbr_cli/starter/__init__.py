"""What `init` guesses about a data file."""
