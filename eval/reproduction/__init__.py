"""`uav-beam reproduce`: reruns the paper's results section, and compares it with the paper.

The paper's numbers and conclusions are data: `data/paper.toml` and `data/conclusions.toml` give
each with the formula of our value. The paper leaves some details open. A *reading* is one way to
settle them, as a change of settings (`data/readings.toml`).

- `measurements` runs the simulations, each once. `formulas` turns them into numbers.
- `scorecard` judges those numbers and the conclusions, under every reading.
- `report` makes the output, and `run` does all this in order.
"""
