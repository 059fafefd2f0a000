"""From the core form to something that runs: Python text, or machine code."""
