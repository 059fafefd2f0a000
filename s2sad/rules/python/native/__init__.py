"""The operations of `runtime.indexes` again, on lists of integers, for native code to use in their place.

Each has its namesake's name and operands, with a tuple spread out. One that gives a new index fills the
empty list that it is handed first. Raising makes native code give up, and Python then runs the call.
"""
