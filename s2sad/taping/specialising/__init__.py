"""Code for the types that a region or an operation has met, made from the typed tier's own text."""
