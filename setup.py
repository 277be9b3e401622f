"""The pip install, for machines without ROS. colcon uses CMakeLists.txt instead."""

import shutil
from pathlib import Path
from xml.etree import ElementTree

from setuptools import find_packages, setup
from setuptools.command.build_py import build_py

PACKAGE = ElementTree.parse("package.xml")
JETPACK_6 = "platform_machine == 'aarch64' and python_version == '3.10'"
PIP_NAMES = {
    "python3-numpy": "numpy",
    "python3-opencv": "opencv-python-headless",
    "python3-scipy": "scipy",
}
OFFLINE = [
    "arviz-stats>=0.3",
    "av>=17",
    "chardet>=7.8",
    "jinja2>=3",
    "lz4>=4",
    "matplotlib>=3.7",
    "mcap>=1.2.1",
    "onnx>=1.16",
    "python-dateutil>=2.8.1",
    "pyyaml>=5.4",
    "rosbags>=0.11",
    "threadpoolctl>=3",
    "tqdm>=4.60",
    "zstandard>=0.19",
]


class BuildWithShare(build_py):
    """Adds the files that icnlm_ros.resources reads."""

    def run(self) -> None:
        super().run()
        share = Path(self.build_lib) / "icnlm_ros" / "_share"
        shutil.copytree("msg", share / "msg", dirs_exist_ok=True)
        shutil.copy("package.xml", share)


setup(
    name=PACKAGE.findtext("name"),
    version=PACKAGE.findtext("version"),
    description=PACKAGE.findtext("description"),
    license=PACKAGE.findtext("license"),
    long_description=Path("README.md").read_text(encoding="utf-8"),
    long_description_content_type="text/markdown",
    python_requires=">=3.10",
    packages=[
        *find_packages(include=["icnlm_ros*"]),
        *(f"icnlm_ros.{name}" for name in find_packages(include=["training*"])),
    ],
    package_dir={"icnlm_ros.training": "training"},
    package_data={"": ["py.typed", "*.html", "weights/*.npz"]},
    install_requires=[
        *(
            f"{PIP_NAMES[str(depend.text)]}>={depend.get('version_gte')}"
            for depend in PACKAGE.iter("exec_depend")
            if depend.text in PIP_NAMES
        ),
        "onnxruntime>=1.16",
    ],
    extras_require={
        "offline": OFFLINE,
        "training": [*OFFLINE, "torch>=2.5,<3"],
        "tensorrt": [
            "cuda-python>=12.6.2",  # the first with cuda.bindings
            f"cuda-python<13; {JETPACK_6}",  # its driver is CUDA 12
            f"numpy<1.25; {JETPACK_6}",  # its SciPy and ROS need that
            "onnx>=1.15",
            "tensorrt>=10.3,<12; platform_machine != 'aarch64'",  # JetPack brings its own
        ],
    },
    entry_points={"console_scripts": ["icnlm = icnlm_ros.cli:main"]},
    cmdclass={"build_py": BuildWithShare},
)
