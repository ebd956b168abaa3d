"""Stage 6: the result, its JSON form and the model that it describes."""
