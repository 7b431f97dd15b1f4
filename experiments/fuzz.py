"""Fuzzes the parsers that hydroml wrote itself, with atheris (`pip install atheris`), under a cap on memory.

    python experiments/fuzz.py FOLDER            # every target until it has had its share, then a table
    python experiments/fuzz.py FOLDER --turn     # one turn of 75 s, for the target that is furthest behind
    python experiments/fuzz.py FOLDER --replay   # tries the stored findings again

FOLDER keeps each target's corpus and findings. A finding is an exception other than a numbered error, an
error whose cause is in Python's words, a Python warning, a status of 500, or an input of at most 16 kB that
takes 2 s or 300 MB. The first byte of an input chooses the options, and the rest is the file or the request.
Requests go through the server's own connection class, in this process and without a socket.
"""

import argparse
import asyncio
import gzip
import io
import json
import logging
import random
import re
import resource
import signal
import subprocess
import sys
import tarfile
import tempfile
import time
import traceback
import warnings
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import atheris
import numpy as np
from common import ROOT, print_markdown

# Seconds of CPU for each target. The four small parsers share ten minutes.
SHARES = dict.fromkeys(["requests", "csv", "historian", "uff", "mat"], 600)
SHARES |= dict.fromkeys(["lvm", "tdms", "wav", "sql"], 150)
TURN, LONGEST_INPUT, SLOW_SECONDS, GREEDY_MB, CAP_MB = 75, 16_384, 2, 300, 2000
WORDS = [
    word.encode(errors="surrogateescape")
    for line in (
        "|0|-1|1e308|-1e308|1e-320|1e999|nan|inf|-9999|99999999999999999999|2147483648|1e15|1,5|1.234,5|²|٣",
        '5 %|3 kW|Bad|Good|192|ON|null|true|[]|{}|[[1]]|""|"\\ud800"|"|\'|\0|\udcff|ms|km**99|1/0|°C|[s]|(x)',
        "time|0001-01-01 00:00|9999-12-31 23:59:59|2025-03-30 02:30|31.02.2025|24:00|12:00 PM|$RT_OFF$",
    )
    for word in line.split("|")
]
INTEGERS = 0, 1, 8, 14, 15, 255, 0xFFFF, 1 << 24, (1 << 31) - 1, (1 << 32) - 1
WAVE = np.round(np.sin(np.arange(24) / 3), 3)
Seeds = list[bytes]
Target = tuple[Callable[[int, bytes], None], Seeds]


class Finding(BaseException):
    """Not an Exception, so that no reader can catch it."""


def read_recording(file: Path, option: int, content: bytes) -> None:
    import hydroml
    from hydroml.intake.recordings.formats import read_channels
    from hydroml.intake.recordings.recording import open_recording
    from hydroml.intake.recordings.signatures import as_source, is_recording
    from hydroml.intake.recordings.spectra import read_spectra

    file.write_bytes(content)
    if not is_recording(file):  # it would be read as a table, which has a target of its own
        return
    if option % 4 == 3:
        hydroml.check(file, overrides={"spectrum": "auto"} if b"Hz" in content else {})
    elif option % 4 == 2 and b"Hz" in content:
        read_spectra(file, speed=100)
    else:
        names = [channel.name for channel in read_channels(as_source(file))] if option % 2 else []
        open_recording(file, names, sample_rate=100).read()


def read_table(file: Path, option: int, content: bytes, choices: list[dict[str, Any]]) -> None:
    import hydroml
    from hydroml.intake import limits
    from hydroml.intake.dataset import Want, read_dataset
    from hydroml.intake.historian import large, pieces
    from hydroml.intake.spec import Column
    from hydroml.intake.tables.files import source_of

    file.write_bytes(content)
    options = choices[option // 4 % len(choices)]
    # With these sizes a small file goes the way of a large one, which is read in pieces.
    large.LARGE_TEXT = 300 if option % 4 == 2 else 1 << 30
    limits.ALIGNED_VALUES = 50_000  # as much smaller than the true limit as the inputs are
    pieces.BLOCK, pieces.HEAD, pieces.SLICE, pieces.SLICES = 512, 256, 44, 4
    if option % 4 == 3:
        hydroml.check(file, overrides=options)
        return
    wants = {"power": Want(Column(column="Power"), "MW"), "head": Want(Column(column="Head"), gaps=True)}
    if option % 4:
        wants["time"] = Want(Column(column="Time"), kind="time")
    data = read_dataset([source_of(file, options)], wants, {})
    if "time" in wants:
        data.in_time_order("time")


def log(header: str, row: str, delimiter: str = ",", start: str = "2025-10-26T01:30") -> bytes:
    """`row` is a pattern for strftime, with {0} and {1} for two numbers."""
    times = (np.datetime64(start) + 10 * np.arange(12)).tolist()
    rows = [at.strftime(row).format(20.5 + k, 100 - k) for k, at in enumerate(times)]
    text = "\n".join([header, *rows, ""])
    return (text.replace(",", ";").replace(".5", ",5") if delimiter == ";" else text).encode()


def csv(file: Path) -> Target:
    titles = "Time,Power [kW],Head (m)"
    times = "%Y-%m-%d %H:%M:%S", "%Y-%m-%dT%H:%M+02:00", "%m/%d/%Y %I:%M %p", "%d-%b-%y %H:%M", "%H:%M:%S"
    seeds = [log(titles, f"{own},{{0}},{{1}}") for own in (*times, "17000%H%M0", "45000.%H%M")]
    seeds += [
        log("Unit 1\n\nDate,Time,Power,Head\n,,MW,ft", "%d.%m.%Y,%H:%M,{0},{1}", ";"),
        log("Time\tPower\tPower Status\tHead\tUnit", "%Y/%m/%d %H:%M\t{0} MW\tGood\t{1}\tm"),
        log('"TOA5","a"\n"Time","Power","Head"\n"TS","MW","m"\n"","Avg","Avg"', '"%Y-%m-%d %H:%M",{0},{1}'),
        log("Time   Power   Head", "%H%M   {0}   {1}").decode().encode("utf-16"),
        log("| Power | Head |\n|---|---|", "| {0} | 1,{1}0 |"),
        log(",10,20", "1%H%M,{0},{1}"),
        log("93 %,,92 %,", "{0},{1},{1},{0}"),
        log("frequency [Hz],a [g pk],b", "%M,{0},{1}", start="2025-01-01T00:00"),
        b"t [ms],a,b\n" + "".join(f"{k},{value},1\n" for k, value in enumerate(WAVE)).encode(),
    ]
    choices = [{}, {"timezone": "Europe/Oslo"}, {"layout": "grid"}, {"layout": "contours"}, {"header": 0}]
    choices += [{"spectrum": "auto"}, {"time_format": "%d.%m.%Y %H:%M", "decimal": ","}, {}]
    return partial(read_table, file, choices=choices), seeds


def historian(file: Path) -> Target:
    at = "%Y-%m-%d %H:%M:%S"
    seeds = [
        log("VarName,Time,VarValue,Validity", "Power,%d.%m.%Y %H:%M,{0},1\nHead,%d.%m.%Y %H:%M,{1},1", ";"),
        log("Time,Tag,Value,Unit,Quality", f"{at},Power,{{0}},kW,Good\n{at}.5,Head,{{1}},m,Bad"),
        log("#datatype,string\n,_field,Time,_value", ",Power,%Y-%m-%dT%H:%M:00Z,{0}\n,Head,%FT%TZ,ON"),
        log("Time,Tag,Value", "17000%H%M0,Power,{0}\n17000%H%M1,Head,{1}"),
        log("Power Time,Power ValueY,Head Time,Head ValueY", f"{at},{{0}},%Y-%m-%d %H:%M:30,{{1}}"),
        log("Time,Power,Head", f"{at},{{0}},\n%Y-%m-%d %H:%M:30,,{{1}}"),
    ]
    choices = [{}, {"every": "10 min"}, {"hold": "1 h", "timezone": "Europe/Oslo"}, {"layout": "tags"}]
    return partial(read_table, file, choices=choices), seeds


def sql(file: Path) -> Target:
    create = "-- dump\nCREATE TABLE `log` (Time text, Power decimal(5,2), Head real, PRIMARY KEY (Time));"
    seeds = [
        log(create, "INSERT INTO `log` VALUES ('%F %T',{0},NULL),('%F %T.5',{0},{1});"),
        log(
            "BEGIN;",
            "INSERT INTO a.b (Time, Tag, Value) VALUES (N'%F %T', 'Power', {0}), ('%F %T','Head',1);",
        ),
        log("SET x;\nCOPY public.log (Time, Power, Head) FROM stdin;", "%F %T\t{0}\t\\N") + b"\\.\n",
    ]
    return partial(read_table, file, choices=[{}, {"sheet": "log"}]), seeds


def uff(file: Path) -> Target:
    def function(kind: int, axis: str, number_type: int, even: int, binary: bool = False) -> bytes:
        columns = [np.arange(24) / 100] * (1 - even) + [WAVE] * (2 if number_type > 4 else 1)
        values = np.column_stack(columns).astype("<f4")
        opening = f"    58b     1     2          11{values.nbytes:12}" if binary else "    58"
        axes = [(17 if kind == 1 else 18, axis), (12, "g^2" if kind == 2 else "g"), (0, "NONE"), (0, "NONE")]
        lines = [
            "    -1",
            opening,
            "bearing",
            *["NONE"] * 4,
            f"{kind:5}{0:10}{0:5}{0:10} {'A':10}{1:10}{3:4}",
        ]
        lines += [f"{number_type:10}{24:10}{even:10}{0:13.5E}{0.01:13.5E}{0:13.5E}"]
        lines += [f"{code:10}{0:5}{0:5}{0:5} {'NONE':20} {unit:20}" for code, unit in axes]
        written = "".join(f"{value:13.5E}" + "\n" * (k % 6 == 5) for k, value in enumerate(values.flat))
        return (
            "\n".join([*lines, ""]).encode()
            + (values.tobytes() if binary else written.encode())
            + b"    -1\n"
        )

    seeds = [function(1, "s", 2, even, binary) for even in (0, 1) for binary in (False, True)]
    seeds += [function(2, "Hz", 2, 1), function(12, "Hz", 5, 0), seeds[2] + function(1, "ms", 2, 1)]
    return partial(read_recording, file), seeds


def mat(file: Path) -> Target:
    from scipy.io import savemat

    def read(option: int, content: bytes) -> None:
        if option & 4:  # compressed after the mutation, which would otherwise only break the checksum
            packed = zlib.compress(content[128:])
            content = content[:128] + np.array([15, len(packed)], "<u4").tobytes() + packed
        read_recording(file, option, content)

    cells = np.empty(2, dtype=object)
    cells[:] = ["x", (100 * WAVE).astype(np.int16)]
    run = {"fs": 200, "wide": np.stack([WAVE, WAVE]), "spectrum": 1j * WAVE[:2], "none": [], "c": cells}
    seeds = []
    for variables in {"run": run}, {"a": WAVE, "t": np.arange(24) / 50}, {"a": WAVE, "c": cells, "dt": 0.1}:
        for packed in False, True:
            savemat(stream := io.BytesIO(), variables, do_compression=packed)
            seeds.append(stream.getvalue())
    return read, seeds


def lvm(file: Path) -> Target:
    seeds = []
    for columns in "No", "One", "Multi":
        lines = ["LabVIEW Measurement\t", "Separator\tTab", f"X_Columns\t{columns}", "***End_of_Header***"]
        for second in 0, 1:
            lines += [
                "Channels\t1",
                "Date\t2025/05/14",
                f"Time\t10:00:0{second},0",
                "Y_Unit_Label\tg",
                "X0\t0",
            ]
            lines += ["X_Unit_Label\ts", "Delta_X\t0,02", "***End_of_Header***", "X_Value\tbearing\tComment"]
            lines += [f"{second + k / 50:.2f}" * (columns != "No") + f"\t{own}" for k, own in enumerate(WAVE)]
        seeds.append("\n".join([*lines, ""]).encode())
    return partial(read_recording, file), seeds


def tdms(file: Path) -> Target:
    from nptdms import ChannelObject, TdmsWriter

    stated = {"wf_increment": 0.5, "wf_xunit_string": "ms", "unit_string": "g", "wf_start_offset": 1.0}
    seeds = []
    for channels in [("a", WAVE, stated), ("b", WAVE, stated)], [("Time", np.arange(24)), ("a", WAVE)]:
        with TdmsWriter(stream := io.BytesIO()) as writer:
            for _ in channels if len(channels[0]) > 2 else "1":
                writer.write_segment([ChannelObject("rig", *channel) for channel in channels])
        seeds.append(stream.getvalue())
    return partial(read_recording, file), seeds


def wav(file: Path) -> Target:
    import soundfile

    seeds = []
    for form, kind in ("WAV", "PCM_16"), ("WAV", "FLOAT"), ("RF64", "PCM_24"):
        soundfile.write(stream := io.BytesIO(), np.column_stack([WAVE, WAVE]), 100, kind, format=form)
        seeds.append(stream.getvalue())
    return partial(read_recording, file), [*seeds, seeds[0][:40] + bytes(4) + seeds[0][44:]]


class Wire(asyncio.Transport):
    """Stands in for a socket."""

    def __init__(self) -> None:
        super().__init__({"sockname": ("127.0.0.1", 80), "peername": ("127.0.0.1", 1)})
        self.sent, self.closed = b"", False
        self.pause_reading = self.resume_reading = lambda: None

    def write(self, data: Any) -> None:
        self.sent += data

    def close(self) -> None:
        self.closed = True

    def is_closing(self) -> bool:
        return self.closed


async def ask(config: Any, head: bytes, body: bytes, split: bool = False) -> bytes:
    """The reply, as it would go over the wire."""
    from uvicorn.server import ServerState

    from hydroml_serve.http.connection import Connection

    start, _, headers = head.partition(b"\n")
    lines = [start + b" HTTP/1.1", b"Host: localhost", *headers.splitlines()]
    message = b"\r\n".join([*lines, b"Content-Length: %d" % len(body), b"", body])
    connection = Connection(config, state := ServerState(), {})
    connection.connection_made(wire := Wire())
    for piece in (message[:-9], message[-9:]) if split else (message,):
        if not wire.closed:
            connection.data_received(piece)
    if connection.eof_received():
        await asyncio.gather(*state.tasks)
    connection.connection_lost(None)
    await asyncio.gather(*state.tasks)
    return wire.sent


def request_seeds(folder: Path, units: list[str]) -> Seeds:
    """An input is a request line without its version, any headers, an empty line, and the body."""
    seeds = [f"GET /units/{units[0]}/{own}\n\n" for own in ("trend?span=1+d", "export?since=2025-01-01")]
    seeds += ["GET /events?open=true&limit=5&format=csv&until=17\n\n", "POST /v2/repository/index\n\n{}"]
    seeds += [f'POST /units/{units[0]}/shelve\n\n{{"by":"a","indicator":"silence","for":"1 h"}}']
    seeds += ['POST /events/1/acknowledge\nUpgrade: h2c\nConnection: Upgrade\n\n{"by":"a","note":"b"}']
    binary = []
    for table in sorted(folder.glob("inputs/*.csv")):
        name, lines = table.stem, table.read_text().splitlines()[:4]
        feed = {key: own[:1] for key, own in np.load(folder / "answers" / name / "request.npz").items()}
        if sum(own.size for own in feed.values()) > 100:
            continue
        titles, *rows = (line.split(",") for line in lines)
        cells = [[float(c) if re.fullmatch(r"[-\d.]+", c) else c for c in row] for row in rows]
        records = json.dumps([dict(zip(titles, row, strict=True)) for row in cells])
        columns = json.dumps({key: own.tolist() for key, own in feed.items()} | {"time": [1.7e9]})
        for body in "\n".join(lines), records, columns:
            seeds.append(f"POST /models/{name}/predict?missing=empty\nAccept-Encoding: gzip\n\n{body}")
            seeds += [f"POST /units/{name}/samples\n\n{body}"] * (name in units)
        inputs = [{"name": key, "shape": own.shape, "datatype": "FP64"} for key, own in feed.items()]
        pairs = list(zip(inputs, feed.values(), strict=True))
        start = f"POST /v2/models/{name}/infer\n"
        plain = [entry | {"data": own.tolist()} for entry, own in pairs]
        seeds.append(
            f"{start}\n" + json.dumps({"id": "a", "inputs": plain, "outputs": [{"name": "in_domain"}]})
        )
        sized = [entry | {"parameters": {"binary_data_size": 8 * own.size}} for entry, own in pairs]
        head = json.dumps({"inputs": sized, "parameters": {"binary_data_output": True}})
        tail = b"".join(own.astype("<f8").tobytes() for own in feed.values())
        binary.append(f"{start}Inference-Header-Content-Length: {len(head)}\n\n{head}".encode() + tail)
    return [*map(str.encode, seeds), *binary]


def requests(file: Path) -> Target:
    import uvicorn

    from hydroml_serve.http.app import Application
    from hydroml_serve.settings import Settings

    folder, failures = file.parent, list[BaseException]()
    for study in "hillchart", "dispatch", "vibration-map", "states", "normal-behaviour", "resonance":
        with tarfile.open(ROOT / "tests" / "releases" / "0.2.0" / "studies" / f"{study}.tar.xz") as archive:
            archive.extractall(folder, filter="data")
    units = ["demo-vibration", "demo-states", "demo-normal-behaviour", "demo-resonance"]
    plant = {"name": "a", "timezone": "Europe/Oslo", "units": {name: {"models": [name]} for name in units}}
    (folder / "plant.yaml").write_text(json.dumps(plant))
    app = Application(Settings(folder / "models", plant=folder / "plant.yaml"), folder)
    app.complaints.allows = lambda: True
    config = uvicorn.Config(app, interface="asgi3", ws="none", proxy_headers=False, log_config=None)
    monitor, runner = app.routes.plant.monitor, asyncio.Runner()
    monitor.start()
    logging.getLogger().addHandler(handler := logging.Handler())
    handler.emit = lambda record: failures.append(record.exc_info[1]) if record.exc_info else None

    def forget(unit: str) -> None:
        """Otherwise one sample from the far future would make all later ones late."""
        monitor.db.execute("DELETE FROM watches")
        monitor.units[unit].load(monitor.observers[unit])

    async def session(option: int, content: bytes) -> None:
        head, _, body = content.partition(b"\n\n")
        if option % 8 == 7:
            head, body = head + b"\nContent-Encoding: gzip", gzip.compress(body, 1)
        reply = await ask(config, head, body, split=option % 8 == 6)
        if reply.startswith(b"HTTP/1.1 5") and not failures:
            raise Finding(reply[-100:])
        for unit in (name for name in units if f"/units/{name}/samples".encode() in head):
            for path in "/units", f"/units/{unit}/trend":  # what was stored must be readable
                await ask(config, f"GET {path}".encode(), b"")
            await monitor.write(partial(forget, unit))

    def read(option: int, content: bytes) -> None:
        failures.clear()
        runner.run(session(option, content))
        if failures:
            raise failures[0]

    return read, request_seeds(folder, units)


def mutate(data: bytes, longest: int, seed: int) -> bytes:
    """Half of the changes are libFuzzer's own. The others swap whole words, lines or binary sizes."""
    chance = random.Random(seed)
    words = list(re.finditer(rb'"[^"\n]*"|[\w.:+-]+', data[1:]))
    if not words or (kind := chance.randrange(40)) >= 20:
        return atheris.Mutate(data, longest)
    start, end = (at + 1 for at in chance.choice(words).span())
    if kind < 10:
        new = chance.choice(WORDS)
    elif kind < 13:
        new = chance.choice(words)[0]
    elif kind < 16:
        start = 1 + chance.randrange(len(data)) // 4 * 4
        end, new = start + 4, chance.choice(INTEGERS).to_bytes(4, "little")
    elif kind < 18:
        start, end = data.rfind(b"\n", 0, start) + 1 or 1, data.find(b"\n", end) + 1 or len(data)
        new = data[start:end] * chance.choice([0, 2, 5])
    elif kind < 19:
        start, end, new = 0, 1, chance.randbytes(1)
    else:  # a long run shows a pattern that backtracks
        new = data[start - 1 : end + 1][
            chance.choice([slice(-1), slice(1), slice(-2, -1), slice(-1, None), slice(None)])
        ]
        new *= chance.choice([2, 20, 200, 200, 10_000]) // max(len(new), 1)
    return (data[:start] + new + data[end:])[:longest]


def peak_mb() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1000


def too_slow(*_: object) -> None:
    raise Finding(f"it takes more than {SLOW_SECONDS} s")


def fault_of(read: Callable[[int, bytes], None], data: bytes) -> BaseException | None:
    from hydroml.errors import InputError

    before = peak_mb()
    signal.setitimer(signal.ITIMER_PROF, SLOW_SECONDS)
    try:
        read(data[0] if data else 0, data[1:])
        if not signal.getitimer(signal.ITIMER_PROF)[0]:  # a library has swallowed the timer's exception
            too_slow()
    except InputError as error:
        if (cause := error.__context__) and str(cause) and str(cause)[:20] in str(error):
            last = traceback.extract_tb(cause.__traceback__)[-1]
            is_own = last.filename.startswith(str(ROOT))
            if isinstance(cause, MemoryError | Warning) or (is_own and "raise " not in (last.line or "")):
                return cause
    except (Exception, Finding) as error:
        return error
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
    return Finding(f"it takes more than {GREEDY_MB} MB") if peak_mb() > before + GREEDY_MB else None


def place_of(fault: BaseException) -> str:
    frames = traceback.extract_tb(fault.__traceback__)
    own = [frame for frame in frames if frame.filename.startswith(str(ROOT)) and frame.filename != __file__]
    return "-".join([type(fault).__name__, *(f"{Path(f.filename).stem}.{f.name}" for f in own[-1:])])


def prepared(name: str, scratch: Path) -> Target:
    """The reader and its seeds. It has read each seed, so that no import is timed later."""
    for limit in resource.RLIMIT_DATA, resource.RLIMIT_FSIZE:
        resource.setrlimit(limit, (CAP_MB << 20, CAP_MB << 20))
    signal.signal(signal.SIGPROF, too_slow)
    logging.getLogger().addHandler(logging.NullHandler())
    with atheris.instrument_imports(include=["hydroml", "hydroml_serve"]):
        read, seeds = globals()[name](scratch / "input")
        seeds = [bytes([option]) + seed for seed in seeds for option in range(1 if name == "requests" else 8)]
        for seed in seeds:
            with suppress(Exception):
                read(seed[0], seed[1:])
    warnings.simplefilter("error", RuntimeWarning)
    return read, seeds


def work(name: str, folder: Path, scratch: Path, seconds: int) -> None:
    """With 0 `seconds`, it replays the findings."""
    read, seeds = prepared(name, scratch)
    if not seconds:
        for file in sorted((folder / "findings").iterdir()):
            fault = fault_of(read, file.read_bytes())
            print(name, file.name, f"STILL {place_of(fault)}: {str(fault)[:150]}" if fault else "mended")
        return
    for k, seed in enumerate(seeds):
        (folder / "corpus" / f"seed-{k}").write_bytes(seed)

    def try_one(data: bytes) -> None:
        if fault := fault_of(read, data):
            (folder / "findings" / place_of(fault)).write_bytes(data)

    flags = f"-max_total_time={seconds} -max_len={LONGEST_INPUT} -timeout=30 -print_final_stats=1".split()
    flags.append("-entropic_scale_per_exec_time=1")  # so that slow inputs do not take all the time
    places = [f"-artifact_prefix={folder / 'findings'}/", str(folder / "corpus")]
    atheris.Setup([sys.argv[0], *flags, *places], try_one, custom_mutator=mutate)
    atheris.Fuzz()


def in_child(name: str, folder: Path, seconds: int) -> tuple[float, int]:
    """The seconds of CPU, and the inputs that were tried. A crash ends only the child."""
    for part in "corpus", "findings":
        (folder / name / part).mkdir(parents=True, exist_ok=True)
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    with tempfile.TemporaryDirectory() as scratch, (folder / name / "log").open("w+") as told:
        arguments = [folder, "--work", name, scratch, str(seconds)]
        subprocess.run([sys.executable, __file__, *arguments], stderr=told, check=False)
        told.seek(0)
        counts = re.findall(r"executed_units: (\d+)", told.read())
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before, sum(map(int, counts))


def take_turn(folder: Path) -> bool:
    """False when every target has had its share."""
    file = folder / "spent.json"
    spent = {name: [0, 0] for name in SHARES} | (json.loads(file.read_text()) if file.exists() else {})
    name = min(SHARES, key=lambda own: spent[own][0] / SHARES[own])
    if (left := SHARES[name] - spent[name][0]) <= 0:
        counts = [len(list((folder / own / "findings").iterdir())) for own in SHARES]
        rows = [[own, round(spent[own][0]), spent[own][1], n] for own, n in zip(SHARES, counts, strict=True)]
        print_markdown(["Target", "CPU, s", "Inputs", "Findings"], rows)
        return False
    start, (seconds, inputs) = time.monotonic(), in_child(name, folder, int(min(TURN, left)) + 1)
    print(f"{name}: {inputs} inputs in {time.monotonic() - start:.0f} s", flush=True)
    file.write_text(json.dumps(spent | {name: [spent[name][0] + seconds, spent[name][1] + inputs]}))
    return True


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--turn", action="store_true")
    parser.add_argument("--replay", nargs="*", choices=SHARES, metavar="TARGET")
    parser.add_argument("--work", nargs=3, help=argparse.SUPPRESS)
    given = parser.parse_args()
    if given.work:
        work(given.work[0], given.folder / given.work[0], Path(given.work[1]), int(given.work[2]))
    elif given.replay is not None:
        for target in given.replay or SHARES:
            in_child(target, given.folder, 0)
    elif given.turn:
        sys.exit(0 if take_turn(given.folder) else 3)
    else:
        while take_turn(given.folder):
            pass
