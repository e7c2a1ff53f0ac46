"""The rules that paths obey, each written once for every back end. See docs/resources.md."""
