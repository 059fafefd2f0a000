"""The loop form: typed loops over single numbers, from which machine code is emitted."""
