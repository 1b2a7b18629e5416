"""Copy the plugin into a QGIS profile and switch it on."""

from __future__ import annotations

import argparse
import os
import re
import shutil
import sys
import tempfile
from pathlib import Path

from package import NAME, ROOT, shipped_files


def default_profile() -> Path:
    """The profile that QGIS 3 starts with."""
    if custom := os.environ.get("QGIS_CUSTOM_CONFIG_PATH"):
        profiles = Path(custom, "profiles")
    else:
        data = {
            "darwin": Path.home() / "Library/Application Support",
            "win32": os.environ.get("APPDATA"),
        }.get(sys.platform, os.environ.get("XDG_DATA_HOME"))
        profiles = Path(data or Path.home() / ".local/share", "QGIS/QGIS3/profiles")
    chosen = re.search(r"^defaultProfile=(.+)$", read_ini(profiles / "profiles.ini"), re.MULTILINE)
    return profiles / (chosen[1] if chosen else "default")


def read_ini(path: Path) -> str:
    return path.read_text("utf-8", "surrogateescape") if path.exists() else ""


def copy_plugin(target: Path) -> None:
    """Replace the installed plugin as a whole, so that no file of an older version stays."""
    if target.is_symlink() or (target / ".git").exists() or target.resolve() == ROOT:
        sys.exit(f"{target} is a link or a checkout, and may hold your work. Move it away first.")
    target.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=target.parent) as scratch:
        new = Path(scratch, "new")
        for file in shipped_files():
            (new / file).parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(ROOT / file, new / file)
        if target.exists():
            target.rename(Path(scratch, "old"))
        new.rename(target)


def switch_on(settings: Path) -> None:
    """Set our one key and keep every other line: configparser cannot round-trip Qt's dialect."""
    header = "[PythonPlugins]\n"
    before, _, after = (read_ini(settings).rstrip("\n") + "\n").partition(header)
    section, bracket, rest = f"\n{after}".partition("\n[")
    others = re.sub(rf"\n{NAME}=.*", "", section)
    settings.parent.mkdir(parents=True, exist_ok=True)
    # The copy keeps the file's permissions, and the original stays whole until the swap.
    partial = settings.with_suffix(".part")
    if settings.exists():
        shutil.copy(settings, partial)
    text = f"{before}{header}{NAME}=true{others}{bracket}{rest}"
    partial.write_text(text, "utf-8", "surrogateescape")
    partial.replace(settings.resolve())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("profile", nargs="?", type=Path, help="the profile's folder")
    profile = parser.parse_args().profile or default_profile()
    target = profile / "python" / "plugins" / NAME
    try:
        copy_plugin(target)
        switch_on(profile / "QGIS" / "QGIS3.ini")
    except OSError as error:
        sys.exit(f"Cannot install into {profile}: {error}")
    print(f"Installed in {target}. Restart QGIS if it is running.")


if __name__ == "__main__":
    main()
