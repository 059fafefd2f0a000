"""What it takes to run code a second time: snapshots of its objects, and a journal of its effects."""
