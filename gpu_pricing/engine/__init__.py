"""Internal: what one pricing call does, on whichever back end."""
