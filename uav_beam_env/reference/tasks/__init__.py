"""The three tasks on the plain model: what an action does, and what the agent sees before it."""
