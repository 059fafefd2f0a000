"""Checks and clean-ups of the core form that lowering has made."""
