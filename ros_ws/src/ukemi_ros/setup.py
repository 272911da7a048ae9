"""Build for colcon. pip uses the repository's pyproject.toml."""

from pathlib import Path

from setuptools import find_packages, setup

NAME = "ukemi_ros"

setup(
    name=NAME,
    version="0.1.0",
    packages=find_packages(),
    data_files=[
        ("share/ament_index/resource_index/packages", [f"resource/{NAME}"]),
        (f"share/{NAME}", ["package.xml"]),
        (f"share/{NAME}/launch", [str(path) for path in Path(NAME, "launch_files").glob("*.launch.*")]),
        (f"share/{NAME}/viewers", [str(path) for path in Path(NAME, "viewers").glob("*")]),
    ],
    package_data={NAME: ["py.typed", "launch_files/*.launch.*", "viewers/*"]},
    entry_points={
        "console_scripts": ["robot = ukemi_ros.robot:main"],
        "ukemi.commands": ["launch = ukemi_ros.commands:launch", "ros = ukemi_ros.commands:ros"],
        "ukemi.cameras": ["ros = ukemi_ros.camera:listen"],
        "ukemi.images": ["ros = ukemi_ros.images:listen"],
        "ukemi.trackers": ["ros = ukemi_ros.images:publishing"],
        "ukemi.stations": ["ros = ukemi_ros.remote_station:RemoteStation"],
        "ukemi.imus": ["ros = ukemi_ros.imu:listen"],
    },
)
