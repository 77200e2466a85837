"""The peaks of single pixels: picking, their shape and scatter, and the consensus of many."""
