"""From syntax to values: names, expressions, statements, and the bodies of the functions that are called."""
