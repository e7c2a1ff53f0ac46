"""One node's relaxation: column generation, fixing and enumeration."""
