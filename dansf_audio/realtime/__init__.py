"""What live runs and networked nodes share: paced sources, playback and recording."""
