"""What native code calls as `nt.name`. This package and `jit` are all that import Numba."""

from s2sad.backend.native.dialect.arrays import *  # noqa: F403
from s2sad.backend.native.dialect.borrowed import *  # noqa: F403
from s2sad.backend.native.dialect.calling_back import *  # noqa: F403
from s2sad.backend.native.dialect.elementary import *  # noqa: F403
from s2sad.backend.native.dialect.libraries import *  # noqa: F403
from s2sad.backend.native.dialect.matrices import *  # noqa: F403
from s2sad.backend.native.dialect.polling import *  # noqa: F403
from s2sad.backend.native.dialect.pool import *  # noqa: F403
from s2sad.backend.native.dialect.scalars import *  # noqa: F403
from s2sad.backend.native.dialect.sorting import *  # noqa: F403
from s2sad.backend.native.dialect.tapes import *  # noqa: F403
