"""From one call of a Python function to the core form, by partial evaluation. Start at `entry.py`.

Each folder imports only those above it:

    values/      what an expression is worth at compile time
    guards/      what exists before the call, and the checks that later calls are alike
    analysis/    checks and clean-ups of the finished core form
    state/       the emitter, the environment, and the `Evaluator` interface
    control/     run-time branches and loops, and merging
    heap/        lists, dicts and objects; their run-time storage; reading state in and writing it back
    semantics/   Python's operators, protocols and built-in functions
    containers/  dicts, sets, deques and heaps that exist at run time
    lower/       statements and expressions
    calling/     what a call becomes, and the `Evaluator` put together
"""
