"""Release 0.1's name for `import edgetwin`."""

from edgetwin import *  # noqa: F403
from edgetwin import __all__ as __all__
