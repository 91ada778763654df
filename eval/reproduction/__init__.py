"""`uav-beam reproduce`: the paper's results section, rerun and scored."""

from uav_beam_env.eval.reproduction.run import reproduce

__all__ = ["reproduce"]
