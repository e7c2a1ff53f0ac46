"""The ``gpu-pricing`` command: `main`, and one module for each subcommand."""
