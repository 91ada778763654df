"""What the UAV does with a channel: report, schedule, choose beams, precode, and pay for it."""
