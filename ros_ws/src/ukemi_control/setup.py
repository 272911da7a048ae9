"""Build for colcon. pip uses the repository's pyproject.toml."""

from setuptools import find_packages, setup

NAME = "ukemi_control"

setup(
    name=NAME,
    version="0.1.0",
    packages=find_packages(),
    data_files=[
        ("share/ament_index/resource_index/packages", [f"resource/{NAME}"]),
        (f"share/{NAME}", ["package.xml"]),
    ],
    entry_points={
        "ukemi.commands": [
            "run = ukemi_control.cli.run:run",
            "motion = ukemi_control.cli.motion:motion",
            "camera = ukemi_control.cli.camera:camera",
        ]
    },
)
