"""The ``icnlm`` command as ``python -m icnlm_ros``, which is the form that torchrun starts."""

import sys

from icnlm_ros.cli import main

sys.exit(main())
