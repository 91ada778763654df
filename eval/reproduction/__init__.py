"""`uav-beam reproduce`: reruns the paper's results section, and compares it with the paper.

The paper leaves some details open. A *reading* is one way to settle them, as a change of settings
(`data/readings.toml`). In the order of a run:

- `design` turns the paper's studies into `quantities`: numbers that know which simulations they
  need. `reproduced_values` defines one for each number that the paper states.
- `measurements` runs those simulations, each once, and `findings` collects the studies' results.
- `assessment` compares the numbers (`scorecard`) and the `conclusions` with the paper's, and
  reruns them under the other `readings`.
- `tables`, `figures` and `page` make the output, which `run` writes.
"""

from uav_beam_env.eval.reproduction.run import reproduce

__all__ = ["reproduce"]
