"""The sweeps through time, the same for every scheme and every equation. They never see UFL."""
