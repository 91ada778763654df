"""To be deleted once nothing imports it."""

from contextlib import nullcontext as compiling_on_two_cores  # noqa: F401
