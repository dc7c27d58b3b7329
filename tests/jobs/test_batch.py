"""Batches on one machine: folders, workers, failures and kills."""

import json
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from command_line import (  # noqa: F401
    KNOWN,
    in_empty_folder,
    interruptible,
    outputs,
    refused,
    report,
    run,
    start,
    wait_until,
    write,
)

from ebdeblur.jobs import batch
from ebdeblur.jobs.parallel.workers import Lost, run_in_workers

BLUR = "--blur gaussian:width=1.5"
posix = pytest.mark.skipif(os.name != "posix", reason="sends signals")


def test_pixels_depend_on_neither_jobs_nor_threads_nor_company():
    write("in/a.png", "in/b.png", "in/c.tif")
    run(f"restore in {BLUR} --out-dir many --jobs 2")
    run(f"restore in {BLUR} --out-dir threaded --threads 3")
    for name in os.listdir("in"):
        run(f"restore in/{name} {KNOWN} --out-dir alone")
    assert len(outputs("alone")) == 9
    assert outputs("many") == outputs("threaded") == outputs("alone")


@pytest.mark.parametrize(("flags", "threads"), [("", 8), ("-j 2", 4), ("-j 16", 2), ("-j 2 --threads 3", 3)])
def test_jobs_share_the_cores(monkeypatch, flags, threads):
    write("a.png", "b.png", "c.png")
    monkeypatch.setattr(batch, "usable_cores", lambda: 8)

    def in_this_process(function, jobs, count, notify):
        return ((job, function(job, notify)) for job in jobs)

    def record(job, recipe):
        given.append(recipe.keywords["threads"])
        return {"input": "", "output": "", "summary": "", "warnings": []}

    given = []
    monkeypatch.setattr(batch, "run_in_workers", in_this_process)
    monkeypatch.setattr(batch, "run_job", record)
    run(f"restore . {flags}")
    assert given == [threads] * 3


def test_bad_files_fail_alone():
    write("a.png", "cut.png", "z.png")
    os.truncate("cut.png", 500)
    result = run(f"restore a.png absent.png cut.png z.png {KNOWN} --json", code=1)
    assert [json.loads(line)["input"] for line in result.out.splitlines()] == ["a.png", "z.png"]
    assert [line.split(": ")[2] for line in result.errors] == ["absent.png", "cut.png"]
    assert "0 skipped, 2 failed" in result.err.splitlines()[-1]
    assert not list(Path().glob("*cut.*.*"))


def halve_or_die(number, notify):
    if number % 2:
        os.kill(os.getpid(), signal.SIGKILL)
    notify(f"halving {number}")
    return number // 2


@posix
def test_a_worker_that_dies_costs_only_its_task():
    notices = []
    results = dict(run_in_workers(halve_or_die, [2, 1, 3, 4, 6], 2, notices.append))
    assert [results[number] for number in (2, 4, 6)] == [1, 2, 3]
    assert all(isinstance(results[number], Lost) and "--jobs" in results[number].cause for number in (1, 3))
    assert sorted(notices) == ["halving 2", "halving 4", "halving 6"]


def test_a_folder_never_feeds_outputs_back():
    write("d/a.png", "d/b.TIF", "d/.hidden.png", "d/deeper/c.png", "d/truth.png", "d/a.compare.png")
    Path("d/notes.txt").write_text("not a picture")
    run(f"restore d/a.png {KNOWN} -o d/renamed.png --uncertainty d/spread.tif")
    line = f"restore d {KNOWN} --truth d/truth.png --uncertainty sd.tif --skip-existing"
    assert run(line).out.splitlines()[-1].startswith("2 restored")
    assert Path("d/a.restored.sd.tif").exists()
    assert Path("d/b.restored.sd.tif").exists()
    assert run(line).out.startswith("0 restored, 2 skipped, 0 failed")


def test_a_repeated_wildcard_leaves_out_what_the_first_run_wrote():
    write("a.png", "b.png")
    run(f"restore a.png {KNOWN}")
    assert "1 skipped, 0 failed" in run(f"restore {KNOWN} --skip-existing", *os.listdir()).out
    assert len(os.listdir()) == 8
    assert "is the input" in refused("restore a.png a.restored.png --overwrite")


def test_numbered_files_without_an_extension_stay_apart():
    write("a.png")
    for name in ("frame.001", "frame.002"):
        shutil.copy("a.png", name)
    run(f"restore frame.001 frame.002 {KNOWN}")
    assert {path.name for path in Path().glob("frame.*.png")} == {f"frame.00{n}.restored.png" for n in (1, 2)}


@pytest.mark.parametrize("replacing", [False, True])
def test_a_kill_between_any_two_renames_is_healed(monkeypatch, replacing):
    write("a.png")
    line = f"restore a.png {KNOWN} --uncertainty out/u.tif --out-dir out"
    if replacing:
        run(line, "--seed", "1")
    old = outputs("out") if replacing else None

    # What a kill would leave is what the folder holds at that moment.
    moments, replace = [], os.replace

    def spy(source, target):
        moments.append(shutil.copytree("out", f"before{len(moments)}"))
        replace(source, target)
        moments.append(shutil.copytree("out", f"after{len(moments)}"))

    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", spy)
        run(line, "--overwrite")
    new = outputs("out")
    assert len(new) == 4
    assert len(moments) >= 8
    for moment in moments:
        shutil.rmtree("out")
        os.rename(moment, "out")
        run(line, "--skip-existing")
        assert outputs("out") in (old, new)


@posix
@pytest.mark.parametrize("stop", ["SIGINT", "SIGKILL"])
@pytest.mark.usefixtures("interruptible")
def test_a_stopped_batch_ends_its_workers_and_resumes(stop):
    write(*(f"in/{index}.png" for index in range(8)))
    line = f"restore in {KNOWN} --iterations 100 --tolerance 0 --jobs 2 --skip-existing --out-dir"
    run(line, "whole")
    with start(f"{line} cut", start_new_session=True) as process:
        assert "->" in process.stdout.readline()
        # A terminal sends Ctrl-C to the whole group; a kill may hit the parent alone.
        (os.killpg if stop == "SIGINT" else os.kill)(process.pid, getattr(signal, stop))
        errors = process.communicate()[1]  # returns when the workers, who share the pipe, are gone too
    assert "Traceback" not in errors
    assert process.returncode == (130 if stop == "SIGINT" else -signal.SIGKILL)
    assert len(list(Path("cut").glob("*.png"))) < 8
    run(line, "cut")
    assert outputs("cut") == outputs("whole")


def test_compiling_is_announced_once_and_works_without_a_cache():
    Path("shared").mkdir()
    Path("shared/probe.py").write_text(
        "from ebdeblur.numerics.jit import kernel\n"
        "from ebdeblur.jobs.batch import compile_notice\n"
        "@kernel\ndef double(x):\n    return 2 * x\n"
        "with compile_notice(print):\n    print(double(2), double(1.5))\n"
    )

    def lines(**variables):
        environment = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
        command = [sys.executable, "shared/probe.py"]
        return subprocess.check_output(command, env=environment | variables, text=True).splitlines()

    notice, result = lines()
    assert "compiling" in notice
    assert lines() == [result] == ["4 3.0"]
    # Files in the way of both cache folders stop even root.
    shutil.rmtree("shared/__pycache__")
    Path("shared/__pycache__").touch()
    blocked = os.path.abspath("shared/__pycache__")
    assert lines(HOME=blocked, XDG_CACHE_HOME=blocked) == [notice, result]
