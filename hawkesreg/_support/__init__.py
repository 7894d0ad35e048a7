"""What every stage may use: argument checks, memory limits, threads and vector loops."""
