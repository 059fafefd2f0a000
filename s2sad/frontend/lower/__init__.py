"""From syntax to values. No other folder of the front end reads a syntax tree."""
