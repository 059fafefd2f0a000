"""The public functions.

Importing any of them also teaches the compiler what they mean in differentiated code.
"""

from s2sad.api import mapping as mapping
from s2sad.api import nested as nested
from s2sad.api import nested_dynamic as nested_dynamic
