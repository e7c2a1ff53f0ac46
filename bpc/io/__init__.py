"""Reading problems and plans from files, and writing plans to them."""
