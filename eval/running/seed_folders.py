"""The folder that `train --seeds` writes, which holds one run for each training seed."""

import filecmp
import json
import os
from contextlib import suppress
from pathlib import Path
from typing import Any

from uav_beam_env.config.errors import InputError, warn
from uav_beam_env.policies.adapters.stored import POLICY_FILE
from uav_beam_env.policies.registry import built_in_name
from uav_beam_env.storage.files import read_text

_MAX_RUN_FILE_BYTES = 2**20


def seed_folders(policy: Any) -> list[Path]:
    """Return the seeds' folders if `policy` is the folder of several seeds, and else nothing."""
    if not isinstance(policy, str | os.PathLike) or built_in_name(policy):
        return []
    run_file = Path(policy) / "run.json"
    if not run_file.is_file():
        return []
    try:
        run = json.loads(read_text(run_file, _MAX_RUN_FILE_BYTES))
        if run.get("format") != "uav-beam-run" or run["seeds"] == 1:
            return []
        return [Path(policy) / f"seed-{run['seed'] + n}" for n in range(run["seeds"])]
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise InputError(f"{run_file} is damaged: {type(error).__name__} {error}.") from None


def warn_of_single_seed(policy: Any) -> None:
    """Say which seed is played if the folder of several seeds stands for one policy."""
    if not (folders := seed_folders(policy)):
        return
    chosen = "one"
    for folder in reversed(folders):
        with suppress(OSError):
            if filecmp.cmp(folder / POLICY_FILE, Path(policy) / POLICY_FILE, shallow=False):
                chosen = folder.name
    warn(
        f"{policy} holds {len(folders)} training seeds, and only {chosen} is played here: the best "
        f"in validation. To choose, name a seed's own folder, such as {folders[0]}."
    )
