"""Python's data model: operators, subscripts, attributes, iteration, construction and formatting."""
