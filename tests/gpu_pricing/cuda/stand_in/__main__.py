"""Rehearse a command on the stand-in: ``python -m tests.gpu_pricing.cuda.stand_in bench gpu-report``."""

import os
import runpy
import sys

from tests.gpu_pricing.cuda import stand_in

os.environ["GPU_STAND_IN"] = "1"
stand_in.install().machine.preempts = False
del sys.argv[0]
runpy.run_module(sys.argv[0], run_name="__main__")
