"""The stages joined up: one discovery, a batch, a sweep."""
