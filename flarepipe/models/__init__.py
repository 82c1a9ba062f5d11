"""Tensor-GPST and the models that it is compared with: arrays only."""

import sys

from flarepipe.models import _old_pickles

sys.modules.update(dict.fromkeys(_old_pickles.MODULES, _old_pickles))
