"""A file, a batch, a live stream or a networked node: source to enhancer to sinks."""
