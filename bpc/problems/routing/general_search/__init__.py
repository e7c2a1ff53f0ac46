"""Ruin and recreate under all the rules of routing. It tests a route by driving it, which is slower."""
