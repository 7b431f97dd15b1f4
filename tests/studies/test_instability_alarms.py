import numpy as np

from hydroml.studies.instability.alarms import THRESHOLDS, AlarmCounts
from hydroml.studies.instability.runs import Run


def steady(onset, count=300):
    return Run("run", np.arange(float(count)), np.zeros((count, 1)), np.zeros(count, int), onset, 100)


def test_the_lead_is_that_of_the_standing_alarm_and_hysteresis_bridges_a_dip():
    aui = np.zeros(300)
    aui[20:30], aui[200:], aui[230:240] = 0.6, 0.6, 0.3
    for hysteresis, lead in (0.5, 80), (0.0, 40):
        tally = AlarmCounts.of([steady(280), steady(None)], [aui, aui], np.array([0.5, 0.7]), hysteresis)
        assert tally.lead.tolist() == [[lead, 0], [0, 0]]
        assert tally.false_alarms[:, 0].tolist() == [1, 2 + (lead == 40)]
        assert tally.missed.tolist() == [[False, True], [False, False]]


def test_a_miss_costs_more_than_any_false_alarms_and_one_of_those_more_than_any_lead():
    def penalty(lead, false_alarms):
        counts = np.array([[false_alarms]])
        return AlarmCounts([steady(280)], np.array([[lead]]), counts, counts).summary(1)["penalty"]

    ordered = [penalty(90, 0), penalty(1, 0), penalty(90, 1), penalty(1, 500), penalty(0, 0)]
    assert ordered == sorted(set(ordered))


def test_the_threshold_clears_the_stable_runs_and_is_never_always_on():
    runs = [steady(280), steady(280), *[steady(None)] * 6]
    auis = [runs[0].target, np.full(300, 0.05), *(np.linspace(0.05, 0.1 + k / 50, 300) for k in range(6))]
    assert 0.2 < AlarmCounts.of(runs, auis, THRESHOLDS, 0.5).best() < 0.6
