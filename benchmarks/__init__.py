"""Speed, memory and accuracy beside other programs. Run ``python -m benchmarks``."""
