"""Making objects, and reading and setting their attributes."""
