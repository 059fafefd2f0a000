"""What running native code relies on: its memory, the libraries that it calls, and how it gives up."""
