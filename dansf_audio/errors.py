"""The one exception type for a user's mistakes."""


class UserError(ValueError):
    """Wrong input or options. The message is one line that names the cause and the cure."""
