"""The benchmark harness: ``python -m bench``. See docs/harness.md."""
