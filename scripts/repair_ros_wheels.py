"""Point the ROS wheels' CMake files at this environment's Python and NumPy headers.

As published, they name the folders of the host that built them, and CMake stops there.
"""

import re
import sys
import sysconfig
from pathlib import Path

import numpy as np

for path in Path(sys.prefix).glob("share/*/cmake/*__rosidl_generator_pyExport.cmake"):
    text = re.sub(r'[^";\s]*/numpy/_?core/include', np.get_include(), path.read_text())
    path.write_text(re.sub(r'[^";\s]*/include/python3\.\d+', sysconfig.get_path("include"), text))
