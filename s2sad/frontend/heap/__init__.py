"""Lists, dicts and objects: their contents at compile time, and their form at run time."""
