"""Sensors' readings and positions in."""

from .reading import Measurements, SensorPositions, read_measurements, read_sensor_positions

__all__ = ["Measurements", "SensorPositions", "read_measurements", "read_sensor_positions"]
