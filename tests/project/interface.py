"""The public interface as plain data. Run as a script, it prints that of the package it imports."""

import dataclasses
import importlib
import inspect
import json

import gymnasium
import typer.main

import uav_beam_env
from uav_beam_env.cli import app
from uav_beam_env.policies import policy_names

MODULES = ("", *(f".{name}" for name in uav_beam_env._PUBLIC_MODULES))


def interface():
    """Map each name, argument, setting and flag to what a caller may rely on."""
    found = {}
    for module in (importlib.import_module(f"uav_beam_env{name}") for name in MODULES):
        for name in module.__all__:
            found |= _described(f"{module.__name__}.{name}", getattr(module, name))
    for name, field in uav_beam_env.Config.model_fields.items():
        found[f"setting {name}"] = repr(field.default)
    for name, spec in gymnasium.registry.items():
        if name.startswith("UAVBeam"):
            found[f"id {name}"] = ""
            found |= _attributes(f"id {name}", gymnasium.make(spec).unwrapped)
    found |= {f"policy {name}": "" for name in policy_names()}
    root = typer.main.get_command(app)
    for name, command in {"uav-beam": root, **root.commands}.items():
        found |= _flags(name, command)
    return found


def _described(path, thing):
    found = {path: ""}
    if not inspect.isclass(thing):
        return found | (_arguments(path, thing) if callable(thing) else {})
    if not issubclass(thing, Exception | uav_beam_env.Config):
        found |= _arguments(path, thing)
    if dataclasses.is_dataclass(thing):
        found |= {f"{path}.{field.name}": "" for field in dataclasses.fields(thing)}
    ours = [base for base in thing.__mro__ if base.__module__.startswith("uav_beam_env")]
    for name in sorted({name for base in ours for name in vars(base) if name[0] != "_"}):
        found[f"{path}.{name}"] = ""
        if inspect.isroutine(member := getattr(thing, name, None)) and callable(member):
            found |= _arguments(f"{path}.{name}", member)
    return found


def _arguments(path, function):
    found = {}
    for place, argument in enumerate(inspect.signature(function).parameters.values()):
        if argument.kind in (argument.VAR_POSITIONAL, argument.VAR_KEYWORD):
            found[f"{path}({argument.kind.description})"] = ""
            continue
        needed = argument.default is argument.empty
        found[f"{path}({argument.name})"] = "needed" if needed else repr(argument.default)
        if argument.kind != argument.KEYWORD_ONLY:
            found[f"{path}({place})"] = argument.name
    return found


def _attributes(path, env):
    spaces = {"observation_space": env.observation_space, "action_space": env.action_space}
    found = {f"{path}.{name}": "" for name in dir(env) if name[0] != "_"}
    return found | {f"{path}.{name}": repr(space) for name, space in spaces.items()}


def _flags(name, command):
    found = {}
    for option in command.params:
        traits = [trait for trait in ("is_flag", "multiple") if getattr(option, trait, False)]
        default = "needed" if option.required else repr(option.default)
        for flag in (*option.opts, *option.secondary_opts):
            found[f"command {name} {flag}"] = " ".join([default, *traits])
    return found


if __name__ == "__main__":
    print(json.dumps(interface(), indent=0))
