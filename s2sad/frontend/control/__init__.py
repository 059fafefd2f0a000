"""Branches and loops that are decided at run time, and the merging of values round them."""
