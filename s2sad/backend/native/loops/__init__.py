"""The loop form: array statements as loops over single numbers, and the passes over those loops."""
