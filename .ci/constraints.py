"""Bring constraints.txt into line with pyproject.toml, and show that it can be installed on each platform.

A version that is there stays, on every platform that has a wheel of it. To raise one, edit its line first.
"""

import os
import re
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

FILE = Path("constraints.txt")
HEADER = "# The versions that the Makefile installs. pyproject.toml has the ranges. Written by `make constraints`.\n"
PYTHONS = ["3.11", "3.12", "3.13"]
# By uv's name: Python's `sys_platform` and `platform_machine`. The first one's versions are the rule.
PLATFORMS = {
    "x86_64-manylinux_2_28": ("linux", "x86_64"),
    "aarch64-manylinux_2_28": ("linux", "aarch64"),
    "aarch64-apple-darwin": ("darwin", "arm64"),
    "x86_64-apple-darwin": ("darwin", "x86_64"),
    "x86_64-pc-windows-msvc": ("win32", "AMD64"),
}
WHEELS_ONLY = ["--only-binary=:all:", "--no-binary=liac-arff", "--no-binary=odfpy"]  # those two are plain Python


def resolve(platform: str, python: str, *options: str) -> dict[str, str]:
    """The version of each package."""
    names = tomllib.loads(Path("pyproject.toml").read_text())["project"]["optional-dependencies"]
    extras = [f"--extra={name}" for name in names if name != "real" or platform == "x86_64-manylinux_2_28"]
    target = [f"--python-platform={platform}", f"--python-version={python}"]
    command = [sys.executable, "-m", "uv", "pip", "compile", "pyproject.toml", "--no-header", "--no-annotate"]
    environment = os.environ | {"MACOSX_DEPLOYMENT_TARGET": "14.0", "UV_PYTHON_DOWNLOADS": "never"}
    done = subprocess.run([*command, *extras, *target, *WHEELS_ONLY, *options], env=environment, capture_output=True)
    if done.returncode:
        sys.exit(f"{platform}, Python {python}: {done.stderr.decode()}")
    return dict(re.findall(r"^([\w.-]+)==(\S+)", done.stdout.decode(), re.MULTILINE))


def nearest_versions(platform: str) -> dict[str, str]:
    """uv keeps the versions that it finds in its output file, where it can."""
    with tempfile.TemporaryDirectory() as folder:
        preferred = Path(folder, "preferred.txt")
        preferred.write_text(FILE.read_text())
        return resolve(platform, PYTHONS[0], f"--output-file={preferred}")


def lines_of(name: str, version_on: dict[str, str]) -> list[str]:
    usual = next(iter(version_on.values()))
    lines = []
    elsewhere = []
    for platform, version in version_on.items():
        if version != usual:
            system, machine = PLATFORMS[platform]
            lines.append(f'{name}=={version}; sys_platform == "{system}" and platform_machine == "{machine}"')
            elsewhere.append(f'(sys_platform != "{system}" or platform_machine != "{machine}")')
    marker = f"; {' and '.join(elsewhere)}" if elsewhere else ""
    return [f"{name}=={usual}{marker}", *lines]


def main() -> None:
    versions: dict[str, dict[str, str]] = {}
    for platform in PLATFORMS:
        for name, version in nearest_versions(platform).items():
            versions.setdefault(name, {})[platform] = version
    lines = []
    for name in sorted(versions):
        lines += lines_of(name, versions[name])
    FILE.write_text(HEADER + "\n".join(lines) + "\n")
    for platform in PLATFORMS:
        for python in PYTHONS:
            print(f"{platform}, Python {python}: {len(resolve(platform, python, f'--constraints={FILE}'))} packages")


if __name__ == "__main__":
    main()
