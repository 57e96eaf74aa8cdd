"""What forms hold and derivatives are taken by: states, time, series and the shape."""
