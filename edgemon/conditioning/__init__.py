"""From raw blocks of samples to one clean array at the analysis rate."""
