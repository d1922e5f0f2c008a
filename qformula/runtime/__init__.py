"""Seeds, the parallel loop, progress, limits and checkpoints. Nothing here knows statistics."""
