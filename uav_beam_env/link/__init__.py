"""What the UAV does in a frame: sweep, schedule, choose beams, precode, and pay for it.

Start with `frame_stages` in `simulator.py`, which lists the stages of one frame in order. A *stage*
is a compiled function `stage(link, b)`, which reads and writes row `b` of the arrays in `link`.
Each *row* is one episode of a batch. `uav_beam_env.reference` has the same steps in plain NumPy,
and `engine.py` is the interface that the two share.

Shapes use the paper's symbols: K UEs, of which S are scheduled; N_t antennas; N_RF RF chains;
M codewords; L paths to each UE; L_r beams in a report. B is the number of rows.
"""
