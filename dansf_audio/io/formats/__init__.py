"""Audio file formats: a decoder for each family, and the metadata that recorders write."""
