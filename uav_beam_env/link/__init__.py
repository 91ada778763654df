"""What the UAV does in a frame: sweep, schedule, choose beams, precode, and pay for it.

This is the fast form of the model. `uav_beam_env.reference` has the same steps in plain NumPy.

A `Simulator` holds a batch of episodes, one in each *row*. A frame is a list of *stages*: compiled
functions `stage(link, b)` that read and write row `b` of the arrays in `link`, a `LinkState`.
`env.step` hands its action to a task of `tasks/`, which runs these stages in order:

    sounding/probes.py       sample_channel      the paths in the middle of the beam sweep
                             sweep               each UE's strongest probed beams
    sounding/report.py       quantise            the UEs' reports of those
    sounding/scheduler.py    schedule            which UEs to serve, if not all fit
    sounding/statistics.py   compute_statistics  conflict score and aging severity
    search/refinement.py     search_stages       the analog beams (tracking: search/selection.py)
    payload/transmission.py  start_payload       when the data starts, by `timeline.py`
                             transmit            pilots, digital precoder and SINRs
                             compute_rates       the rates and the net spectral efficiency
    episode.py               next_frame          the scheduler's averages and the clock

The stages leave an `Outcome` in `link.out`, from which the task computes the reward. In the paper's
task the agent sees the report, so the first five stages run at the end of the step before.

Shapes use the paper's symbols: K UEs, of which S are scheduled; N_t antennas; N_RF RF chains;
M codewords; L paths to each UE; L_r beams in a report. B is the number of rows.
"""
