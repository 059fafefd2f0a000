"""Finding a function's source, and the facts about it that need no values. Both tiers use them."""
