"""`speedgym render`."""

from typing import Any

from speedgym import agents as agent_names
from speedgym.agents.registry import make_to_judge
from speedgym.agents.user_code import errors_of
from speedgym.cli import commands, scenario_flags
from speedgym.cli.terminal import Progress, tell
from speedgym.model.machines import machine_of
from speedgym.model.recording import record
from speedgym.model.simulate import check_policy
from speedgym.options.episode import EpisodeOptions
from speedgym.rendering.animation import SUFFIXES, Comparison
from speedgym.support import checks
from speedgym.support.files import prepare_file
from speedgym.support.text import printable
from speedgym.workloads import scenario

MOST_AGENTS = 6
MOST_JOBS = 2000
MOST_FRAMES = 2000


def run(options: commands.Render) -> None:
    out = options.out
    if out.suffix.lower() not in SUFFIXES:
        raise ValueError(f"{out}: --out must end in {' or '.join(SUFFIXES)}.")
    names = options.agents or agent_names.PAPER_AGENTS
    checks.whole_number("the number of agents", len(names), most=MOST_AGENTS)
    checks.whole_number("frames", options.frames, least=2, most=MOST_FRAMES)
    checks.optional_number("time", options.time, checks.NON_NEGATIVE)
    count = checks.whole_number("jobs", options.jobs, most=MOST_JOBS)
    reading = scenario_flags.log_keywords(options, "future") | scenario_flags.levels(options)
    machine: dict[str, Any] = {"processors": options.processors, "restart": options.restart}
    chosen = scenario(
        scenario_flags.source(options) or "bursty", options.alpha, **machine, **reading
    )
    episode = EpisodeOptions(**options.keywords())
    chosen.check_options(episode)
    jobs, problem = chosen.sample(options.seed).earliest(count), chosen.sample_problem(options.seed)
    machine_of(jobs).require_fit(jobs, problem)
    policies = [make_to_judge(name, chosen, episode.clairvoyant) for name in names]
    for policy in policies:
        check_policy(policy, jobs, episode)
    prepare_file(out, "--out")
    notes = (note for policy in policies for note in policy.notes_for(episode, [jobs]))
    for note in dict.fromkeys([*chosen.notes, *notes]):
        tell(note)

    episodes = []
    for policy in policies:
        with errors_of(policy.name):
            episodes.append((policy.name, record(policy, jobs, problem, **episode.keywords())))
    comparison = Comparison(episodes, problem)
    if out.suffix.lower() == ".png":
        comparison.save_png(out, options.time)
    else:
        with Progress("drawing") as progress:
            comparison.save_gif(out, options.frames, progress)
    print(printable(f"Wrote {out}: the first {len(jobs)} jobs of {chosen.name}."))
