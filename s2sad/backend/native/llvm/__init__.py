"""From the loop form to machine code, through llvmlite.

`emitter` writes a function as LLVM's assembly language, with the help of `arithmetic`, `arrays`, `tapes` and
`libraries`, and `entry` makes it callable from Python. That text is the same for every 64-bit processor and
system. Only `machine` imports llvmlite: it compiles the text, or finds the result in the disk cache.
"""
