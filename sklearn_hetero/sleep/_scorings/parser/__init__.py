"""From the many ways of writing a scoring down, to stretches of one stage."""
