"""A real package, since some dependencies install a `tests` that would otherwise hide this one."""
