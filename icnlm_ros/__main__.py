"""``python -m icnlm_ros`` is ``icnlm``, in the form that torchrun starts."""

import sys

from icnlm_ros.cli import main

sys.exit(main())
