"""Source-to-source automatic differentiation."""
