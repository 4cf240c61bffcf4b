"""Count tables as sequencing tools write them."""
