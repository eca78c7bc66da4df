"""What a cap would cost: a log replayed with and without it, in waits, kWh, money and CO2."""

from speedgym.cap_study.replay import what_if
from speedgym.cap_study.result import WhatIfResult

__all__ = ["WhatIfResult", "what_if"]
