"""Decide what each call becomes, and follow the built-in functions that iterate or call back."""
