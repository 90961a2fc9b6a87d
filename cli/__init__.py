"""The `tadist` command."""
