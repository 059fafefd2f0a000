"""How pools, blocks and tapes lie in memory, for native code and for Python alike."""

# The words of a pool, the last of which are the heads of the idle lists.
NEWEST, BLOCKS, REUSES, IDLE_BYTES, IDLE = range(5)
POOL_WORDS = IDLE + 8 * 64
# The words of a block's header, which its contents follow.
COUNT, GRADE, BYTES, POOL, NEXT, OLDER, START, IS_TAPE = range(8)
HEADER = 64
# The contents of a tape's block. Each item begins with the blocks that it holds on to.
ITEMS, LENGTH, CAPACITY, ITEM_BYTES, HELD = range(8, 13)
# The words of a context, which all the functions of one call from Python share.
WORK, POLLED, RESULTS, STACK_LIMIT = range(CONTEXT_WORDS := 4)
