"""What a memory stores: from labelled rows of spins to archetypes."""
