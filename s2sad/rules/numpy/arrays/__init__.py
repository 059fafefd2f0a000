"""Rules for making arrays, and for moving their elements about."""
