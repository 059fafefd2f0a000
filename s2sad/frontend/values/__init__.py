"""What an expression is worth at compile time."""
