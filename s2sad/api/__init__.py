"""The public functions.

Importing any of them also teaches the compiler what they mean in differentiated code.
"""

from s2sad.api import mapping as mapping
from s2sad.api.nesting import taped as taped
from s2sad.api.nesting import typed as typed
