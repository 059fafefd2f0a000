"""The pipeline from a call to its derivative's code, and the caches round it."""
