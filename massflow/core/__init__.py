"""What every layer shares: blocks, sources and steps, and the running of them."""
