"""The state of one attempt at lowering: the code made so far, and the variables."""
