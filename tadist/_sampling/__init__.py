"""Drawing transitions from models and simulators, and counting them."""
