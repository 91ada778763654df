"""The trajectory task: the agent flies the UAV over a city. It is not the paper's.

`city.py` has the buildings and the line of sight. `flight.py` has the compiled stages that move the
UAV, and that pose the paper's scene anew for each frame. `task.py` puts the frames of the existing
link between them, and `picture.py` draws an episode.
"""
