"""The registry of rules, and one file of rules for each family of functions."""
