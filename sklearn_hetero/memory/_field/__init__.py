"""The field that archetypes put on the spins, and how the spins move in it."""
