"""NumPy's npy and npz files. Nothing in them is ever unpickled."""
