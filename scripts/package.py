"""Builds the installable zip, and can unpack it into the user's QGIS profile."""

from __future__ import annotations

import argparse
import configparser
import io
import os
import shutil
import sys
import zipfile
from pathlib import Path

ROOT = Path(__file__).parents[1]
PACKAGE = "nlfctn_qgis"
SHIPPED = (".py", ".svg", ".qm", ".model3", ".json")
# Only the publisher knows these. Each comes from the environment variable of its name.
PUBLISHER_FIELDS = ("email", "homepage", "repository", "tracker")


def build_zip(folder: Path) -> Path:
    metadata = configparser.ConfigParser(interpolation=None)
    metadata.optionxform = str  # type: ignore[assignment,method-assign]
    metadata.read(ROOT / "metadata.txt", "utf-8")
    for field in ("author", *PUBLISHER_FIELDS):
        if value := os.environ.get(field.upper(), "").strip():
            metadata["general"][field] = value
    if absent := [field.upper() for field in PUBLISHER_FIELDS if field not in metadata["general"]]:
        print(
            f"This zip installs as it is. To upload it to plugins.qgis.org, also set {', '.join(absent)}."
        )
    text = io.StringIO()
    metadata.write(text, space_around_delimiters=False)

    folder.mkdir(parents=True, exist_ok=True)
    for earlier in folder.glob(f"{PACKAGE}-*.zip"):
        earlier.unlink()
    path = folder / f"{PACKAGE}-{metadata['general']['version']}.zip"
    files = {
        file.relative_to(ROOT).as_posix(): file
        for file in (ROOT / PACKAGE).rglob("*")
        if file.suffix in SHIPPED
    }
    contents = {name: file.read_bytes() for name, file in files.items()}
    contents[f"{PACKAGE}/metadata.txt"] = text.getvalue().encode()
    contents[f"{PACKAGE}/LICENSE"] = (ROOT / "LICENSE").read_bytes()
    with zipfile.ZipFile(path, "w") as archive:
        for name in sorted(contents):
            entry = zipfile.ZipInfo(name)
            entry.external_attr = 0o100644 << 16
            archive.writestr(entry, contents[name], zipfile.ZIP_DEFLATED)
    return path


def plugins_folder() -> Path:
    """Of the profile named in PROFILE. QGIS 4 is used if it has been run."""
    homes = {
        "win32": Path(os.environ.get("APPDATA", "")),
        "darwin": Path.home() / "Library/Application Support",
    }
    home = (
        homes.get(
            sys.platform, Path(os.environ.get("XDG_DATA_HOME") or Path.home() / ".local/share")
        )
        / "QGIS"
    )
    settings = os.environ.get("QGIS_CUSTOM_CONFIG_PATH") or home / (
        "QGIS4" if (home / "QGIS4").is_dir() else "QGIS3"
    )
    return Path(settings, "profiles", os.environ.get("PROFILE", "default"), "python", "plugins")


def install(archive: Path) -> Path:
    target = plugins_folder() / PACKAGE
    if target.is_symlink():
        target.unlink()
    shutil.rmtree(target, ignore_errors=True)
    shutil.unpack_archive(archive, target.parent)
    return target


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--folder", type=Path, default=ROOT / "dist")
    parser.add_argument("--install", action="store_true")
    arguments = parser.parse_args()
    archive = build_zip(arguments.folder)
    print(f"Wrote {archive}")
    if arguments.install:
        print(
            f"Installed in {install(archive)}. Restart QGIS, and tick NL-FCTN under Plugins > Manage and Install Plugins."
        )


if __name__ == "__main__":
    main()
