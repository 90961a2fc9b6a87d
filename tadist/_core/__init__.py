"""What goes into a run and comes out of it: options, events, progress and the result."""
