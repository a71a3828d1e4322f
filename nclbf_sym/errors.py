"""The error that bad input raises."""


class ProblemError(ValueError):
    """Bad input. Each mistake reads `key: cause`; the message has one line for each."""

    def __init__(self, *mistakes: str, source: str = "") -> None:
        super().__init__(*mistakes)
        self.mistakes = mistakes
        self.source = source

    def __str__(self) -> str:
        prefix = f"{self.source}: " if self.source else ""
        return "\n".join(prefix + mistake for mistake in self.mistakes)
