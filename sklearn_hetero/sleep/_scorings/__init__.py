"""The stages that a scorer gave a night, and how they line up with its recording."""
