"""Jobs, the problem, the exact dynamics and `simulate`. Nothing here knows any policy."""

from speedgym.support.old_paths import keep_old_paths

keep_old_paths(__name__)
