"""The quick way through a call that is like an earlier one."""
