"""The core form: typed, structured, single-assignment code."""
