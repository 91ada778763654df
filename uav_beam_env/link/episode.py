"""The stages that start an episode, and take it from one frame to the next."""

from uav_beam_env.channel.motion import draw_velocities, measure_detours, update_blockage
from uav_beam_env.channel.paths import FirstFrame, rescale_paths
from uav_beam_env.compiled.draws import MOBILITY, stream, uniform
from uav_beam_env.compiled.jit import stage
from uav_beam_env.link.sounding.report import MIN_AVERAGE_RATE
from uav_beam_env.link.state import Link, must_wait


@stage
def start_episode(link: Link, b: int) -> None:
    """Draw the feedback delay, and forget what the last episode left."""
    clocks, timeline = link.clocks, link.timeline
    share = uniform(stream(clocks.keys[b], MOBILITY, 0), 1)
    clocks.delays[b] = timeline.min_delay + share * (timeline.max_delay - timeline.min_delay)
    for k in range(clocks.last_sinr.shape[1]):
        link.reports.average_rates[b, k], clocks.last_sinr[b, k] = link.scheduler.initial_rate, 0.0
    if len(link.pilots.times):
        link.pilots.times[b] = -1.0
    clocks.frames[b], clocks.waited[b] = 0, 0


@stage
def next_frame(link: Link, b: int) -> None:
    """Go to the next frame, with `average = (1 - epsilon) * average + epsilon * net rate`.

    A decision that overran the frame stays pending, unless decisions are pipelined.
    """
    clocks, forgetting, summary = link.clocks, link.scheduler.forgetting, link.out.summary[b]
    averages = link.reports.average_rates[b]
    for k in range(len(averages)):
        average = (1 - forgetting) * averages[k] + forgetting * link.out.rates[b, k]
        averages[k] = max(average, MIN_AVERAGE_RATE)
        clocks.last_sinr[b, k] = 0.0 if summary["overrun"] else link.out.sinr[b, k]
    clocks.waited[b] = clocks.waited[b] + 1 if must_wait(link, b) else 0
    clocks.pending_instant[b] = summary["instant"] - link.timeline.frame
    clocks.frames[b] += 1
    link.sweeps.age[b] += 1


@stage
def update_path_loss(link: Link, b: int, first: FirstFrame) -> None:
    """Bring the path loss up to date for the frame that has just begun."""
    t = link.clocks.frames[b] * link.timeline.frame
    rescale_paths(link.world, first, b, t, link.channel.pose)


@stage
def start_delays(link: Link, b: int) -> None:
    """Measure the paths' lengths, from which their phases in each subband follow."""
    measure_detours(link.world.scenes, link.world.users, link.world.num_paths, b)


@stage
def start_users(link: Link, b: int) -> None:
    """Draw the UEs' velocities."""
    draw_velocities(
        link.world.scenes, link.world.users, link.world.num_paths, b, link.clocks.keys[b]
    )


@stage
def block_paths(link: Link, b: int) -> None:
    """Decide which direct paths are blocked in the frame that has just begun."""
    world, key, frame = link.world, link.clocks.keys[b], link.clocks.frames[b]
    update_blockage(world.scenes, world.users, world.propagation[b], world.num_paths, b, key, frame)
