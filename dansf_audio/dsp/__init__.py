"""Signal processing that knows nothing of nodes: filters, transforms, buffers and solves."""
