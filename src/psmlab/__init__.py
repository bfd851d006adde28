"""A testbed for the Patient Side Manipulator (PSM) of the da Vinci Research Kit. Start at `psmlab.sim.run`.

The subpackages are the folders at the top of the repository, such as `sim` and `models`. A wheel has copies of them
here, and an editable install has links to them.
"""

from .common.aliases import install as _install_aliases
from .common.version import VERSION

__version__ = VERSION

_install_aliases()
