"""`checkpointed`, `checkpoint` and `reversible` in dispatched code: the trace is dropped, and made again."""
