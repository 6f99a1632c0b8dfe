"""Which talker each node keeps."""
