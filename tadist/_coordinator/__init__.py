"""The one coordinator that every method and pool runs under."""
