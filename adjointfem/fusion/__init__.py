"""Linear algebra on long vectors, written as formulas and run in few passes over the memory."""
