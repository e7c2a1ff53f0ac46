"""Ruin and recreate on any model. docs/architecture.md explains its words."""
