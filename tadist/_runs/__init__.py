"""Run folders: checkpoints, history and results on disk, and resuming from them."""
