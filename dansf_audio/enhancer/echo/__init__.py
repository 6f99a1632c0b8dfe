"""Echo cancellation: finding, following and subtracting a known signal in microphones."""
