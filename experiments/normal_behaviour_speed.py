"""The scan against a Python loop, and how time and memory grow with the rows. Name one part, or none."""

import multiprocessing
import resource
import sys
import tempfile
import time
from unittest import mock

import numpy as np
import pandas as pd
import torch
from common import best_time, print_markdown

import hydroml
from hydroml.learners.sequence import scan
from hydroml.learners.sequence.dynamic_learners import BATCH_ROWS, NETWORKS, PIECE_ROWS
from hydroml.learners.sequence.dynamics import LogSeries
from hydroml.simulate.thermal import OUTPUTS, unit_log


def looped(a, b, state):
    states = []
    for kept, added in zip(a.unbind(1), b.unbind(1), strict=True):
        states.append(state := torch.addcmul(added, kept, state))
    return torch.stack(states, 1)


def recurrence():
    """One step of training, forwards and backwards, with 10 inputs and 10 outputs."""
    torch.set_num_threads(1)
    random, rows = np.random.default_rng(0), []
    series = LogSeries(
        random.normal(size=(99, 10)),
        np.ones(99),
        random.normal(size=(99, 10)),
        np.arange(10) // 8,
        np.ones(10),
    )
    for name, kind in NETWORKS.items():
        model = kind(series.scaling(), 12.0).float()
        x, hours = (
            torch.randn(BATCH_ROWS // PIECE_ROWS, PIECE_ROWS, 10),
            torch.full((BATCH_ROWS // PIECE_ROWS, PIECE_ROWS), 1 / 6),
        )

        def whole(model=model, x=x, hours=hours):
            model(x, hours, torch.zeros(len(x), model.memory))[0].square().mean().backward()

        def stepped(model=model, x=x, hours=hours):
            state, answers = torch.zeros(len(x), model.memory), []
            for own, step in zip(x.split(1, 1), hours.split(1, 1), strict=True):
                y, state = model(own, step, state)
                answers.append(y)
            torch.cat(answers, 1).square().mean().backward()

        fast, slow = best_time(whole, 10), best_time(stepped)
        with mock.patch.object(scan, "scan", looped):
            bare = best_time(whole)
        rows.append([name, 1e3 * fast, 1e3 * slow, slow / fast, bare / fast])
    print_markdown(
        ["Network", "Scan [ms]", "Stepped [ms]", "Ratio", "Ratio to a loop over the recurrence alone"], rows
    )


def _run(days):
    """Three units side by side give 10 inputs and 10 outputs."""
    logs = [unit_log(days, seed).set_index("Time").add_prefix(f"G{seed} ") for seed in range(3)]
    log = pd.concat(logs, axis=1).sort_index().interpolate().dropna().reset_index()
    outputs = [title for title in log if title[3:] in OUTPUTS.values()]
    inputs = [title for title in log.columns[1:] if title not in outputs]
    study = {
        "study": "normal-behaviour",
        "name": "big",
        "time": "Time",
        "inputs": inputs[:10],
        "outputs": outputs[:10],
    }
    # An epoch has a fixed number of rows, so more of them would only hide how the rest grows.
    networks = {name: {"epochs": 1} for name in ("thermal", "state-space", "tcn", "gru")}
    study["candidates"] = {"linear": {}, "lags-linear": {}, "lags-trees": {}} | networks
    start = time.process_time()
    with tempfile.TemporaryDirectory() as folder:
        hydroml.run(study, data=log, workspace=folder)
    return len(log), time.process_time() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def scale():
    """The whole run with every candidate, each in a process of its own."""
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        print_markdown(["Rows", "CPU [s]", "Peak memory [GB]"], pool.imap(_run, [91, 365]))


if __name__ == "__main__":
    for part in recurrence, scale:
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
