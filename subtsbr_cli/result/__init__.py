"""The result, its JSON form and the model that it describes."""
