"""What every layer uses: the record of a fit, statuses, argument checks, threads and memory."""
