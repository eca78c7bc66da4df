"""The analytic rules, compiled. Each is written once, in the form that `model.policy` describes."""
