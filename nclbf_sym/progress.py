"""How long work reports on itself."""

from collections.abc import Callable

Progress = Callable[[int, int, str], None]  # called with done, total and a label
