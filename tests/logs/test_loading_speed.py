from speedgym.experiments.speed.commands import measure_loading


def test_loading_is_measured_for_each_kind_of_log(recwarn):
    ratios = measure_loading(jobs=50)
    assert {"csv of sizes", "sacct", "swf"} <= set(ratios)
    assert all(ratio > 0 for ratio in ratios.values())
    assert not recwarn.list, "every generated job is usable"
