"""The signals of a night, from a file or an MNE Raw, and which of them to stage."""
