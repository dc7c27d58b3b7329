"""Run a case with whichever `ebdeblur` is on the path. As a script, record that one: see `make record-release`."""

import io
import json
import os
import shutil
import signal
import statistics
import sys
import tempfile
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numba.core.compiler_lock import global_compiler_lock
from replay_cases import FIRST, QUICK, WIDE
from replay_inputs import draw, read
from scipy.ndimage import uniform_filter

import ebdeblur
from ebdeblur.cli import main

LIMIT = 20  # seconds of a core, compiling apart; a case takes about one
DRAWS = 6
UNFINISHED = "unfinished"
_THREADED = ("restore", "estimate", "select", "compare")


@dataclass(frozen=True)
class Outcome:
    exit: int | str
    error: float | None = None  # mean squared, in dB
    keys: frozenset = frozenset()
    blur: str | None = None  # its family
    said: str = ""


class _OutOfTime(BaseException):
    pass


@contextmanager
def _time_limit():
    """In processor time, so that a busy machine changes no verdict."""
    ticks = iter(range(LIMIT, -(10**6), -1))

    def tick(*_):
        if not global_compiler_lock.is_locked() and next(ticks) <= 0:
            raise _OutOfTime

    if not hasattr(signal, "SIGPROF"):
        yield
        return
    previous = signal.signal(signal.SIGPROF, tick)
    signal.setitimer(signal.ITIMER_PROF, 1, 1)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
        signal.signal(signal.SIGPROF, previous)


@contextmanager
def _empty_folder():
    before = os.getcwd()
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        try:
            yield
        finally:
            os.chdir(before)


def play(case, number=0):
    """On that draw of the input's noise."""
    kind, _, line = case.partition(":")
    given, line, said = draw(kind, number), line.strip(), io.StringIO()
    with _empty_folder(), redirect_stderr(said):
        try:
            with _time_limit():
                code, picture, report = (_call if line.startswith("ebdeblur.") else _commands)(line, given)
        except _OutOfTime:
            return Outcome(UNFINISHED)
    error = None if picture is None else decibels(picture, given)
    blur = (report.get("blur") or {}).get("family")
    return Outcome(code, error, frozenset(_keys(report)), blur, said.getvalue())


def _call(line, given):
    try:
        result = eval(line, {"ebdeblur": ebdeblur, **vars(given)})
    except Exception as error:
        print(repr(error), file=sys.stderr)
        return 1, None, {}
    fields = (getattr(result, name, None) for name in ("image", "abundances", "mean", "x"))
    picture = next((field for field in fields if np.shape(field) == given.truth.shape), None)
    return 0, picture, getattr(result, "report", dict.fromkeys(vars(result)))


def _commands(line, given):
    """The picture and the report are those of the last command that made one."""
    given.write()
    picture, report = None, {}
    for step in line.split("&&"):
        words = step.split() if step.strip()[:1].isalpha() else ["restore", "IN", *step.split()]
        name, *rest = (given.name if word == "IN" else word for word in words)
        if name in ("cp", "rm"):
            Path(rest[-1]).parent.mkdir(exist_ok=True)
            (shutil.copy if name == "cp" else os.remove)(*rest)
            continue
        rest += ["--quiet" if name == "plot" else "--json"] + ["--threads", "1"] * (name in _THREADED)
        with redirect_stdout(io.StringIO()) as printed:
            try:
                main([name, *rest], prog_name="ebdeblur")
            except SystemExit as stop:
                if stop.code:
                    return stop.code, None, {}
        for report in map(json.loads, printed.getvalue().splitlines()):
            if name in ("restore", "unmix"):
                picture = np.array(read(report["output"]))
    return 0, picture, report


def decibels(picture, given):
    errors = uniform_filter(picture.astype(float) - given.truth, given.aperture)
    if given.aperture > 1:
        errors = errors[given.truth > given.truth.min()]
    return round(float(10 * np.log10(np.mean(errors**2))), 2)


def _keys(value, prefix=""):
    """The entries of a list share its name."""
    if isinstance(value, dict):
        for key, inner in value.items():
            yield prefix + key
            yield from _keys(inner, f"{prefix}{key}.")
    elif isinstance(value, list):
        for inner in value:
            yield from _keys(inner, prefix)


def fingerprint(kind):
    """Enough to notice that an input is no longer the one that was recorded."""
    return float(f"{draw(kind).seen.std(dtype=float):.5g}")


class Record:
    """What one release did, a line for each case. Its keys are stored as they differ from the first case's."""

    def __init__(self, path):
        self.path = Path(path).resolve()
        stored = json.loads(self.path.read_text("utf-8")) if self.path.exists() else {}
        self.usual = frozenset(stored.get("usual keys", "").split())
        self.inputs, self.cases = stored.get("inputs", {}), stored.get("cases", {})

    def __getitem__(self, case):
        entry = self.cases[case]
        keys = self.usual ^ {*entry.get("more", "").split(), *entry.get("fewer", "").split()}
        return Outcome(entry["exit"], entry.get("error"), keys, entry.get("blur"))

    def add(self, case):
        outcome = play(case)
        self.usual = self.usual or outcome.keys
        entry = {"exit": outcome.exit, "error": outcome.error, "blur": outcome.blur}
        if outcome.exit == 0:
            for name, keys in (("more", outcome.keys - self.usual), ("fewer", self.usual - outcome.keys)):
                entry[name] = " ".join(sorted(keys)) or None
        self.cases[case] = {name: value for name, value in entry.items() if value is not None}
        print(case, "->", outcome.exit, outcome.error, outcome.said.strip() * (outcome.exit != 0), flush=True)

    def add_input(self, kind):
        """With the standard deviation of its first case's error, from one draw of the noise to another."""
        errors = [self[FIRST[kind]].error]
        if errors[0] is not None:
            errors += [play(FIRST[kind], number).error for number in range(1, DRAWS)]
        scatter = None if None in errors else round(statistics.stdev(errors), 3)
        self.inputs[kind] = {"fingerprint": fingerprint(kind), "scatter": scatter}

    def save(self):
        def table(entries):
            lines = (f"  {json.dumps(name)}: {json.dumps(entries[name])}" for name in sorted(entries))
            return "{\n" + ",\n".join(lines) + "\n }"

        usual = json.dumps(" ".join(sorted(self.usual)))
        text = f'{{\n "usual keys": {usual},\n "inputs": {table(self.inputs)},\n "cases": {table(self.cases)}\n}}\n'
        self.path.write_text(text, "utf-8")


def record(tree, path, cases=(*QUICK, *WIDE)):
    """Add what the record lacks; what it has is never run again."""
    if Path(tree).resolve() not in Path(ebdeblur.__file__).resolve().parents:
        sys.exit(f"{ebdeblur.__file__} was imported, which is not in {tree}")
    found = Record(path)
    for case in cases:
        kind = case.partition(":")[0]
        if case not in found.cases:
            found.add(case)
        if kind not in found.inputs:
            found.add_input(kind)
        found.save()


if __name__ == "__main__":
    record(*sys.argv[1:])
