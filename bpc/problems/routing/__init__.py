"""Omnichannel pickup and delivery, with the classic vehicle routing problems as special cases."""
