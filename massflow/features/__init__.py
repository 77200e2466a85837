"""From spectra to peak areas: finding features, their windows, and measuring them."""
