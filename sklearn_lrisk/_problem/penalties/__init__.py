"""The ridge and L1 penalties, with their factors, bounds and constraints."""
