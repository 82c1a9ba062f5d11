"""`fetch`: from a flare list to cutouts in raw/."""
