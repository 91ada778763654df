"""The settings that say what an agent decides, sees and is paid."""

from typing import Literal

from pydantic import BaseModel, Field

from uav_beam_env.config.fields import number
from uav_beam_env.config.user_function import UserFunction

Observation = Literal["compact", "components", "report", "tracking"]


class TaskSettings(BaseModel):
    """The task"""

    task: Literal["refinement", "tracking"] = Field(
        "refinement", description="What the agent decides; it follows from the env id"
    )
    observation: Observation | UserFunction = Field("compact", description="What the agent sees")
    reward: Literal["net_se", "proportional_fair", "reliability"] | UserFunction = Field(
        "net_se", description="What the agent is paid"
    )
    outage_penalty: float = number(10.0, 0, 1e6, "Cost of an outage under `reliability`, bps/Hz")
    subtract_gs_reward: bool = Field(False, description="Subtract GS's reward on the frame")
    frames_per_episode: int = number(20, 1, 10_000, "Frames of one topology")
    selector: str | UserFunction = Field(
        "matching", description="What picks the beams when tracking"
    )
