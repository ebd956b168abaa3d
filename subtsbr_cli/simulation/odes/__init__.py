"""Steps a system in time, for all the members of an ensemble together."""
