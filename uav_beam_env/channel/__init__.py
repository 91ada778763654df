"""What the world does: deployment, motion, paths and the array. It knows nothing of the link."""
