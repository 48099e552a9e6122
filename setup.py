from pathlib import Path

from setuptools import find_packages, setup

NAME = "uav_router"


def shared(*folders):
    """Data files for share/uav_router, keeping the folders' layout."""
    return [
        (f"share/{NAME}/{path.parent}", [str(path)])
        for folder in folders
        for path in sorted(Path(folder).rglob("*"))
        if path.is_file() and "__pycache__" not in path.parts
    ]


ROS = [
    "ros-rclpy[fastrtps]",
    "ros-diagnostic-msgs",
    "ros-geometry-msgs",
    "ros-nav-msgs",
    "ros-rosgraph-msgs",
    "ros-sensor-msgs",
    "ros-std-msgs",
    "ros-visualization-msgs",
]
# Interfaces that only the tests use. A sourced ROS has its own.
ROS_TESTS = ["ros-test-msgs"]
SIM = [
    "matplotlib>=3.5",
    "numba>=0.59",
    "pydantic>=2.5",
    "python-dateutil>=2.8",
    "scipy>=1.10",
    "tqdm>=4.60",
]
TRAIN = [
    *SIM,
    "onnx>=1.15",
    "pettingzoo>=1.24",
    "safetensors>=0.4",
    "tensorboard>=2.14",
    "torch>=2.4",
]
DECODE = ["scapy>=2.6"]
LOGS = ["pyulog>=1.0", "rosbags>=0.11"]
DEV = [
    *DECODE,
    *LOGS,
    "hypothesis",
    "mypy",
    "pillow",
    "pytest",
    "pytest-timeout",
    "pytest-xdist",
    "ruff",
    "selenium>=4.11",
    "types-PyYAML",
    "types-tqdm",
]

setup(
    name=NAME,
    version="0.1.0",
    description="Deadline-aware multipath routing for UAV swarms, with a learned policy",
    license="MIT",
    python_requires=">=3.10",
    packages=find_packages(include=["uav_router*", "sim_bridge*", "training*"]),
    package_data={
        "uav_router.live": ["page/*"],
        "sim_bridge.report": ["page/*"],
        "sim_bridge.wifi": ["*.cc", "*.h"],
    },
    data_files=[
        ("share/ament_index/resource_index/packages", [f"resource/{NAME}"]),
        (f"share/{NAME}", ["package.xml"]),
        *shared("config", "launch", "models"),
    ],
    install_requires=[
        "cryptography>=3.4",
        "mcap>=1.2",
        "numpy>=1.21",
        "onnxruntime>=1.16",
        "prometheus-client>=0.14",
        "pymap3d>=3.0",
        "pymavlink>=2.4.40",
        "pyroute2>=0.9.7",  # earlier ones silently drop a route's congestion control
        "pyserial>=3.5",
        "pyyaml>=5.4",
    ],
    extras_require={
        "ros": ROS,
        "ros-tests": ROS_TESTS,
        "sim": SIM,
        "logs": LOGS,
        "decode": DECODE,
        "train": TRAIN,
        "dev": DEV,
    },
    entry_points={
        "console_scripts": [
            "uav-router = uav_router.cli:main",
            "uav-swarm = sim_bridge.cli:main",
            "uav-train = training.cli:main",
        ]
    },
)
