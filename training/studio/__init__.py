"""Training of the post-filter, the second network of the studio configuration."""
