"""The settings that say what an agent decides, sees and is paid."""

from typing import Literal, Self

from pydantic import BaseModel, Field, model_validator

from uav_beam_env.config.fields import number
from uav_beam_env.config.user_function import UserFunction

Observation = Literal["compact", "components", "report", "tracking", "steering"]
_TASK_OBSERVATIONS = {
    "refinement": ("compact", "components", "report"),
    "tracking": ("tracking",),
    "steering": ("steering",),
}


class TaskSettings(BaseModel):
    """The task"""

    task: Literal["refinement", "tracking", "steering"] = Field(
        "refinement", description="What the agent decides; it follows from the env id"
    )
    action: Literal["drift", "beams"] = Field(
        "drift", description="When steering, whether the agent moves aims or names codewords"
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
    policy_flops: float = number(0.0, 0, 1e12, "When steering, the policy's own FLOPs in a frame")

    @model_validator(mode="after")
    def _fits_the_task(self) -> Self:
        observations = _TASK_OBSERVATIONS[self.task]
        if isinstance(self.observation, str) and self.observation not in observations:
            raise ValueError(
                f"observation {self.observation!r} is not one of the {self.task} task's, which has "
                + ", ".join(map(repr, observations))
            )
        if self.selector != "matching" and self.task != "tracking":
            raise ValueError(
                f"selector is for the tracking ids. In the {self.task} task the action picks the "
                "beams; give a selector to evaluate() as a policy"
            )
        for name in ("action", "policy_flops"):
            changed = getattr(self, name) != TaskSettings.model_fields[name].default
            if changed and self.task != "steering":
                raise ValueError(f"{name} is for the steering ids, such as UAVBeamSteer-v0")
        return self
