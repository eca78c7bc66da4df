"""What a cap would cost: a log replayed with and without it, in waits, kWh, money and CO2."""

from speedgym.experiments.what_if.replay import what_if
from speedgym.experiments.what_if.result import WhatIfResult

__all__ = ["WhatIfResult", "what_if"]
