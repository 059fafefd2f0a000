"""What exists before the call, and the checks that later calls are alike."""
