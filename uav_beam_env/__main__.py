"""`python -m uav_beam_env` is `uav-beam`."""

from uav_beam_env.cli import main

if __name__ == "__main__":
    main()
