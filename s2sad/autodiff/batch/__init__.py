"""Vector mode: many directions in one run."""
