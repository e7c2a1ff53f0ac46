"""A first bound for problems whose root would take too long: from walks that obey a single rule."""
