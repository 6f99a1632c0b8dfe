"""A live stream: from a sound device or a played recording, through the Enhancer, to the ears."""
