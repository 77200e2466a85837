"""The feature table, its writers, and compound lists."""
