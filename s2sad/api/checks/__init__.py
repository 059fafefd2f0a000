"""Taking a derivative again, to check it where it met a tie or a kink."""
