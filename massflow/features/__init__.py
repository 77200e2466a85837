"""From spectra to peak areas: integration, compound lists, peak finding and the table."""
