"""Rules for the parts of NumPy that it imports only on demand. Each is loaded once the user has used it."""
