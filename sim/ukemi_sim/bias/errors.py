"""What can go wrong in learning either kind of bias."""

from ukemi_core.errors import InputError


class NothingToLearn(InputError):
    """The logs end, or the robot falls, too soon."""
