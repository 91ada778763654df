"""The stages that start an episode, and take it from one frame to the next."""

from uav_beam_env.channel.users import block, measure_detours, set_off
from uav_beam_env.compiled.draws import MOBILITY, stream, uniform
from uav_beam_env.compiled.jit import stage
from uav_beam_env.link.sounding.scheduler import MIN_AVERAGE_RATE
from uav_beam_env.link.state import Link


@stage
def next_frame(link: Link, b: int) -> None:
    """Book the last frame: `average = (1 - epsilon) * average + epsilon * net rate`.

    Before frame 0, draw the feedback delay and start the averages.
    """
    clocks, timeline, model = link.clocks, link.timeline, link.scheduler
    averages, rates = link.reports.average_rates[b], link.out.rates[b]
    if clocks.frames[b] < 0:
        share = uniform(stream(clocks.keys[b], MOBILITY, 0), 1)
        clocks.delays[b] = timeline.min_delay + share * (timeline.max_delay - timeline.min_delay)
        for k in range(len(averages)):
            averages[k] = model.initial_rate
    else:
        for k in range(len(averages)):
            average = (1 - model.forgetting) * averages[k] + model.forgetting * rates[k]
            averages[k] = max(average, MIN_AVERAGE_RATE)
    clocks.frames[b] += 1
    link.sweeps.age[b] += 1


@stage
def start_delays(link: Link, b: int) -> None:
    """A band of several subbands needs the paths' lengths."""
    measure_detours(link.world.scenes, link.world.users, link.world.num_paths, b)


@stage
def start_users(link: Link, b: int) -> None:
    """Set the UEs moving."""
    set_off(link.world.scenes, link.world.users, link.world.num_paths, b, link.clocks.keys[b])


@stage
def block_paths(link: Link, b: int) -> None:
    """Decide which direct paths are blocked in the frame that has just begun."""
    world, clocks = link.world, link.clocks
    block(world.scenes, world.users, world.num_paths, b, clocks.keys[b], clocks.frames[b])
