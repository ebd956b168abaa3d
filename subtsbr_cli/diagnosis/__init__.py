"""Every warning about a model."""
