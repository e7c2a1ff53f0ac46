"""Branch, price and cut, for any formulation."""
