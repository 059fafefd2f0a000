"""Active values in pandas' objects. Pandas works out which value goes where, and NumPy does the arithmetic.

tables      the arrays inside a Series, a DataFrame, or a `groupby` of one
ledger      codes that stand for active values while pandas moves them about
arithmetic  operators and ufuncs, on aligned operands
reductions  sums and the like, of columns, groups and windows
composites  methods that are defined by others
calls       which of these a function of pandas' goes to
"""
