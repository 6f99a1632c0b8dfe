"""The one exception type for a user's mistakes, and the warning about their files."""


class UserError(ValueError):
    """Wrong input or options. The message is one line that names the cause and the cure."""


class InputWarning(UserWarning):
    """Something in a text file was assumed or ignored. The message is one line."""
