"""Facts about a function of the core form. An analysis changes nothing."""
