"""The learning algorithms, and the loop that runs them. These modules import torch."""
