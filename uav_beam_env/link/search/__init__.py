"""The second phase of a frame: candidate pools, their scores, and the assignment of beams."""
