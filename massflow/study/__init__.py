"""From the raw slides of a study to one table of ions for each, with the same columns in all."""
