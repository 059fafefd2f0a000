"""From the loop form to machine code, through llvmlite.

`emitter` writes a function as LLVM's assembly language, with the help of `arithmetic`, `arrays`, `tapes` and
`libraries`. `entry` makes it callable from Python, once `parallel` and `splitting` have moved parallel loops
and the parts of long functions into functions of their own. That text suits any 64-bit processor. Only
`machine` imports llvmlite: it compiles the text, or finds the result in the disk cache.
"""
