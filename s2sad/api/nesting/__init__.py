"""Derivatives within derivatives: s2sad's own functions, called by code that is being differentiated."""
