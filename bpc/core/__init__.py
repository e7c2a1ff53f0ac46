"""What every other folder may use: errors, settings, plans, and the reading and writing of plain values."""
