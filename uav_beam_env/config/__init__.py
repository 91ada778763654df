"""The settings, their checks and errors. It imports no other layer."""

from uav_beam_env.config.model import Config

__all__ = ["Config"]
