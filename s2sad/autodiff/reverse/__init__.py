"""Reverse mode: the adjoint of each statement, and the tapes that bring it the forward sweep's values."""
