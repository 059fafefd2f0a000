"""Rules for ufuncs and their methods, and for `math` and `cmath`."""
