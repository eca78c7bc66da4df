"""The analytic rules, compiled. Each is written once, in the form that `model.policy` describes."""

from speedgym.support.old_paths import keep_old_paths

keep_old_paths(__name__)
