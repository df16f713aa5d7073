"""Scheduling: whom to serve together, on a road with a line of sight."""
