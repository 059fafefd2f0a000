"""A hit in a cache that would lose a derivative becomes a miss, and the refill is checked."""
