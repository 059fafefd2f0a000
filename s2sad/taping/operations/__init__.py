"""Carry out one operation on numbers and arrays: by a kernel, by a rule, or as it is."""
