"""One node: its device, its outputs, the driver of its control hops, and its messages."""
