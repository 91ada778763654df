"""The steering task, whose action moves the beams. It is not the paper's.

`task.py` lists the stages of a frame, and `layout.py` the entries of the observation. The stages
are in `frame.py` (both action forms), `aims.py` (`action="drift"`) and `codewords.py`
(`action="beams"`). Numba caches each of these files by its own contents, so they share data through
their state, and no compiled function or constant.
"""
