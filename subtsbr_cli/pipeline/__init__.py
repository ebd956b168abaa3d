"""The stages joined: a discovery, a batch and a sweep."""
