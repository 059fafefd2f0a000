"""What a call becomes: an intrinsic, a rule, or the callee's own body."""
