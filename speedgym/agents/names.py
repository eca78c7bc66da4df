"""The built-in agents' names, by the machine that they can play."""

from speedgym.rules.catalogue import CURVE_RULES, ROUNDED, RULES

# Each shipped policy, and the stem of its files.
SHIPPED_STEMS = {"ppo": "ppo", "adjoint": "ppo", "set-ppo": "set-ppo"}
NAMES = (*(rule.usage for rule in RULES.values()), "tuned", *SHIPPED_STEMS)
CLUSTER_NAMES = (
    *(rule.usage for rule in CURVE_RULES.values()),
    "tuned",
    "market",
    "set-ppo",
    *(RULES[name].usage for name in ROUNDED),
)


def cannot_play(name: str, has_curves: bool) -> ValueError:
    machine = "a real machine, whose jobs have curves" if has_curves else "jobs without curves"
    subject = f"{name}, as it was searched," if name == "tuned" else name
    others = "" if has_curves else " For a job log, --rigid gives its jobs curves."
    return ValueError(
        f"{subject} cannot play {machine}. These can: "
        f"{', '.join(CLUSTER_NAMES if has_curves else NAMES)}, or a function of the queue.{others}"
    )
