import os
import runpy
import shutil
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from types import SimpleNamespace

from setuptools import Extension, find_packages, setup
from setuptools.command.build_ext import build_ext

NAME = "uav_router"
CORE = SimpleNamespace(**runpy.run_path(Path(__file__).resolve().parent / NAME / "compiled.py"))
PACKAGE = ".".join(CORE.build_folder().parts)


class BuildCore(build_ext):
    """Compiles the hot path with mypyc. Where that fails, the package runs from its source."""

    def run(self):
        choice = os.environ.get(CORE.CHOICE)
        is_inplace = self.inplace or getattr(self, "editable_mode", False)
        root = CORE.ROOT if is_inplace else Path(self.build_lib)
        for folder in (root / CORE.BUILDS).glob("*"):
            if folder != root / CORE.build_folder():
                shutil.rmtree(folder)
        for path in (root / NAME).rglob("*.py") if not is_inplace else ():
            if not (CORE.ROOT / path.relative_to(root)).exists():  # an earlier build's
                path.unlink()
        self._root, self.inplace = root, False
        try:
            if choice != "source":
                super().run()
        except (Exception, SystemExit) as error:  # mypyc exits on an error in the source
            if choice == "compiled":
                raise
            print(f"warning: the core is not compiled, and will be slow: {error}", file=sys.stderr)
        self.extensions = []  # what there is lies in its place already

    def build_extensions(self):
        target = self._root / self.get_ext_filename(self.extensions[0].name)
        if target.exists():
            return
        drafts = Path(self.build_temp, "core")
        shutil.rmtree(drafts, ignore_errors=True)
        drafts.mkdir(parents=True)
        (drafts / "probe.c").write_text("#include <Python.h>\n")
        self.compiler.compile([str(drafts / "probe.c")], str(drafts))

        from mypyc.build import mypycify

        alone = ["--follow-imports=skip", "--no-site-packages", "--ignore-missing-imports"]
        library, *modules = mypycify(
            [*alone, "--config-file=", f"--cache-dir={os.devnull}", *map(str, CORE.SOURCES)],
            opt_level="s",  # a router that wakes finds its caches cold, so small code is fast code
            debug_level="0",
            multi_file=True,  # for every core, and for a small computer's memory
            target_dir=str(drafts),
            group_name=f"{PACKAGE}.{CORE.LIBRARY}",
        )
        library.include_dirs.append(str(drafts / CORE.build_folder()))
        with ThreadPoolExecutor(len(os.sched_getaffinity(0))) as pool:
            list(pool.map(lambda each: self._link(each, f"{PACKAGE}.{each.name}", map), modules))
            self._link(library, library.name, pool.map)  # last: it marks the build as whole

    def _link(self, extension, name, map_files):
        # Another compiler's warnings are no reason to go without. Fused multiplications would
        # round otherwise than the source does.
        flags = [*extension.extra_compile_args, "-Wno-error", "-fno-plt", "-ffp-contract=off"]

        def compiled(source):
            options = {"include_dirs": extension.include_dirs, "extra_postargs": flags}
            return self.compiler.compile([source], self.build_temp, **options)[0]

        target = self._root / self.get_ext_filename(name)
        draft = target.with_suffix(".draft")
        target.parent.mkdir(parents=True, exist_ok=True)
        self.compiler.link_shared_object(list(map_files(compiled, extension.sources)), str(draft))
        draft.rename(target)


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
    "defusedxml>=0.7",
    "gpxpy>=1.5",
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
BUILD = ["mypy==2.5.0", "setuptools>=64"]  # as in pyproject.toml, for builds that pip does not run
DECODE = ["scapy>=2.6"]
LOGS = ["pyulog>=1.0", "rosbags>=0.11"]
DEV = [
    *BUILD,
    *DECODE,
    *LOGS,
    "hypothesis",
    "pillow",
    "pytest",
    "pytest-timeout",
    "pytest-xdist",
    "ruff",
    "selenium>=4.11",
    "stable-baselines3>=2.3",  # for an example
    "types-defusedxml",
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
    ext_modules=[Extension(f"{PACKAGE}.{CORE.LIBRARY}__mypyc", [])],
    cmdclass={"build_ext": BuildCore},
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
        "cryptography>=47",  # for HPKE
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
        "build": BUILD,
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
