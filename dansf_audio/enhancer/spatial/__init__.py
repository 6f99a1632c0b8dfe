"""Speech and noise statistics, their subspace, and the compressors."""
