"""`cwtrack init`: a config and profiles to start from."""

import shlex
import shutil
from argparse import Namespace

from cwtrack.cli.shipped import ROOT
from cwtrack.errors import InputError


def main(options: Namespace) -> int:
    """Copy the demo's config and the profiles into a folder. Nothing is overwritten."""
    config = options.folder / "config.yaml"
    if config.exists():
        raise InputError(f"{config} exists, and is left as it is. Give another folder.")
    options.folder.mkdir(parents=True, exist_ok=True)
    shutil.copyfile(ROOT / "config" / "config.yaml", config)
    for profile in (ROOT / "profiles").glob("*/config.yaml"):
        copy = options.folder / profile.relative_to(ROOT)
        if not copy.exists():
            copy.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(profile, copy)
    print(f"Wrote {config} and {options.folder / 'profiles'}. Next: cwtrack run {shlex.quote(str(config))}")
    print("To search deeper, raise the config's budget. `cwtrack plan` shows what that buys.")
    return 0
