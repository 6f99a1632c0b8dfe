"""One levelled mix from finished tracks, at a stated loudness."""
