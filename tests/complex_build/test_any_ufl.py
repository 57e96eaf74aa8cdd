"""The tests of what is rewritten before compilation, on the complex build."""

from forms.test_compilable import *  # noqa: F403
from forms.test_finite import *  # noqa: F403
