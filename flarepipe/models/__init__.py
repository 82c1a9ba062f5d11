"""Tensor-GPST and the models that it is compared with: arrays only.

Internal: only what `flarepipe` itself exports is public.
"""

import sys

from flarepipe.models import _pickled_names

sys.modules.update(dict.fromkeys(_pickled_names.MODULES, _pickled_names))
