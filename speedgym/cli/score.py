"""`speedgym score`."""

import functools

from speedgym.cli import commands, outputs
from speedgym.options.flags import given
from speedgym.suite import score


def run(options: commands.Score) -> int:
    flags = given(options)
    keywords = {name: flags[name] for name in flags.keys() - {"json", "csv", "report"}}
    work = functools.partial(score, **keywords, command=outputs.command(["score"], flags))
    return outputs.run(work, "preparing", options)
