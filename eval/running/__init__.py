"""Plays a run in shards of topologies, here or on workers. It imports nothing else of `eval`."""
