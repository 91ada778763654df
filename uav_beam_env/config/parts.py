"""Where a `Config` that was pickled under 0.2.0 looks for the class of a user's function."""

from uav_beam_env.config.user_function import UserFunction as Part

__all__ = ["Part"]
