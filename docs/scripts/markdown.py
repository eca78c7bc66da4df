"""Tables for the manual."""


def code(name: str) -> str:
    return f"`{name}`"


def line(*cells: str) -> str:
    return f"| {' | '.join(cells)} |"


def head(*cells: str) -> tuple[str, str]:
    return line(*cells), "|---" * len(cells) + "|"
