"""How pools, blocks and tapes lie in memory, for native code and for Python alike."""

MOST_PIECES = 64
"""A parallel loop is shared out in at most so many pieces, and to at most so many threads."""
# The words of a pool. The heads of the idle lists are followed by the pools of a parallel loop's pieces.
NEWEST, BLOCKS, REUSES, IDLE_BYTES, IDLE = range(5)
IDLE_END = IDLE + 8 * 64
IS_PIECE, PIECE_COUNT, UNCHECKED_BYTES, PIECES = range(IDLE_END, IDLE_END + 4)
POOL_WORDS = PIECES + MOST_PIECES
# The words of a block's header, which its contents follow.
COUNT, GRADE, BYTES, POOL, NEXT, OLDER, START, IS_TAPE = range(8)
HEADER = 64
# The contents of a tape's block. Each item begins with the blocks that it holds on to.
ITEMS, LENGTH, CAPACITY, ITEM_BYTES, HELD = range(8, 13)
# The words of a context, which the functions of one call from Python share, on one thread.
# Within a parallel loop, `HALT` is the address of a word that is set once any thread has failed.
WORK, POLLED, RESULTS, STACK_LIMIT, HALT = range(CONTEXT_WORDS := 5)
