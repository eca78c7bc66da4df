"""`speedgym render`."""

from typing import Any

from speedgym import agents as agent_names
from speedgym.agents.notes import notes_of
from speedgym.agents.user_errors import errors_of
from speedgym.cli.options.render import Options as Options
from speedgym.cli.terminal import progress_bar, tell
from speedgym.model import checks
from speedgym.model.installing import require_fit
from speedgym.model.simulate import check_policy
from speedgym.model.trajectory import record
from speedgym.rendering.animation import SUFFIXES, Comparison
from speedgym.support.files import prepare_file
from speedgym.support.safe_text import printable
from speedgym.workloads import scenario

MOST_AGENTS = 6
MOST_JOBS = 2000
MOST_FRAMES = 2000


def run(options: Options) -> None:
    workload, out = options.workload, options.out
    if out.suffix.lower() not in SUFFIXES:
        raise ValueError(f"{out}: --out must end in {' or '.join(SUFFIXES)}.")
    names = options.agents or agent_names.PAPER_AGENTS
    checks.whole_number("the number of agents", len(names), most=MOST_AGENTS)
    checks.whole_number("frames", options.frames, least=2, most=MOST_FRAMES)
    checks.optional_number("time", options.time, checks.NON_NEGATIVE)
    count = checks.whole_number("jobs", options.jobs, most=MOST_JOBS)
    reading = workload.log_options(default_part="future")
    machine: dict[str, Any] = {"processors": options.processors, "restart": options.restart}
    chosen = scenario(workload.source() or "bursty", **workload.overrides(), **machine, **reading)
    clairvoyant = not workload.non_clairvoyant
    if not clairvoyant:
        chosen.require_hidden_sizes()
    jobs, problem = chosen.sample(options.seed).earliest(count), chosen.sample_problem(options.seed)
    require_fit(jobs, problem)
    policies = [agent_names.make(name, chosen, clairvoyant) for name in names]
    for policy in policies:
        check_policy(policy, jobs, clairvoyant)
    prepare_file(out, "--out")
    has_slots = workload.slot is not None
    notes = (note for policy in policies for note in notes_of(policy, has_slots, [jobs]))
    for note in dict.fromkeys([*chosen.notes, *notes]):
        tell(note)

    settings = jobs, problem, workload.slot, workload.max_hold, clairvoyant
    episodes = []
    for policy in policies:
        with errors_of(policy.name):
            episodes.append((policy.name, record(policy, *settings)))
    comparison = Comparison(episodes, problem)
    if out.suffix.lower() == ".png":
        comparison.save_png(out, options.time)
    else:
        with progress_bar("drawing") as progress:
            comparison.save_gif(out, options.frames, progress)
    print(printable(f"Wrote {out}: the first {len(jobs)} jobs of {chosen.name}."))
