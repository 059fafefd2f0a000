"""How `backend="auto"` chooses between Python and native code."""
