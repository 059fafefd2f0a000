"""The user's caches.

After a plain call `f(1.0)`, a cache holds a result with no derivative, and `grad(f)(1.0)` would find it.
Such a hit is turned into a miss, and what the code then stores is checked against the old entry.
"""
