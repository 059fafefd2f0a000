"""What both tiers know about Python itself: its protocols, and its built-in functions in plain Python."""
