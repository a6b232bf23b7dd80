"""What a working sensor looks like, and how that is learnt from faulty rows."""
