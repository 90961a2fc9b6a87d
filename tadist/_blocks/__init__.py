"""What a worker holds: its blocks' rows, values, halo and closed classes."""
