"""The dispatcher, for code whose types are known only as it runs."""
