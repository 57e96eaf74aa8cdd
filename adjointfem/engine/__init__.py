"""Models, their runs, and the chains that join them."""
