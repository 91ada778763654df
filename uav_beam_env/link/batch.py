"""The one compiled call that takes rows of a batch through the stages of a frame."""

import numpy as np

from uav_beam_env.channel.codebook import Codebook
from uav_beam_env.channel.topology import Topologies
from uav_beam_env.compiled.jit import entry
from uav_beam_env.compiled.sharing import claim_rows
from uav_beam_env.link.coarse import CoarseModel
from uav_beam_env.link.conflict import ConflictModel
from uav_beam_env.link.frame import ChannelScratch, Clocks, Radio, choose, sound, transmit
from uav_beam_env.link.outcome import Outcome
from uav_beam_env.link.precoding import PrecodingModel, PrecodingScratch
from uav_beam_env.link.refinement import SearchModel, SearchScratch
from uav_beam_env.link.report import Quantiser, Reports
from uav_beam_env.link.timeline import Timeline
from uav_beam_env.link.utility import UtilityModel, UtilityScratch

CHOOSE, TRANSMIT, SOUND = 1, 2, 4


@entry
def run_stages(
    stages: int,
    rows: np.ndarray,
    cursors: np.ndarray,
    thread: int,
    levels: np.ndarray,
    out: Outcome,
    scenes: Topologies,
    clocks: Clocks,
    reports: Reports,
    shortlists: np.ndarray,
    radio: Radio,
    timeline: Timeline,
    codebook: Codebook,
    quantiser: Quantiser,
    conflict: ConflictModel,
    model: SearchModel,
    coarse: CoarseModel,
    utility: UtilityModel,
    precoding: PrecodingModel,
    search: SearchScratch,
    predictor: UtilityScratch,
    air: ChannelScratch,
    work: PrecodingScratch,
) -> None:
    """Run the `stages` on as many of `rows` as this thread gets to before the others."""
    while True:
        first, last = claim_rows(cursors, thread, len(rows))
        if first == last:
            return
        if stages & CHOOSE:
            for b in rows[first:last]:
                choose(
                    b,
                    levels,
                    out,
                    shortlists,
                    clocks,
                    reports,
                    timeline,
                    codebook,
                    model,
                    coarse,
                    utility,
                    search,
                    predictor,
                )
        if stages & TRANSMIT:
            for b in rows[first:last]:
                served = reports.scheduled
                transmit(
                    b, out, scenes, clocks, served, radio, timeline, codebook, precoding, air, work
                )
        if stages & SOUND:
            for b in rows[first:last]:
                sound(
                    b,
                    out.rates,
                    scenes,
                    clocks,
                    reports,
                    radio,
                    timeline,
                    codebook,
                    air,
                    quantiser,
                    conflict,
                )
