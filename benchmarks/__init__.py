"""What `tools/bench` times."""
