"""The one Gymnasium shell, single and vector, of every task on either engine."""
