"""What worked in a release still works, at least as well, and reports all that it did."""

import math
from pathlib import Path

import pytest
from replay import Outcome, Record, fingerprint, play
from replay_cases import FIRST, QUICK, WIDE

RECORDS = {path.stem: Record(path) for path in sorted((Path(__file__).parent / "released").glob("*.json"))}
_OF_THE_BLUR = ("blur.", "source.blur.", "standard_error.blur.")
_ROUNDING = 0.01  # dB, of the two errors together
_PLAIN = (
    *(f"--prior {prior}" for prior in ("tgv", "wavelet", "huber")),
    "--solver primal-dual",
    "--noise laplace",
)
STILL_WORSE = {
    **{
        f"shaken: --psf psf.tif {option}": "the plain model rings round the lamps, and the guard undoes that"
        for option in (*_PLAIN, "--sampler myula --warm-up 50 --iterations 200")
    },
    "floats: --psf psf.tif --boundary periodic": "it is not periodic, and a run that stopped sooner harmed it less",
    "zstack: --psf psf.tif --method hierarchical": "it is a volume, for which this method picks a poor theta",
    "film: --psf psf.tif --prior huber": "SAPG ends at twice the delta",
    "channels: --blur moffat": "the same estimates give another picture, for a reason that is not known",
}


def margin(kind):
    """Twice the error's standard deviation between exposures of one scene, pooled over the releases.

    A loss within it is one that the release itself gave to a user who took the picture again.
    """
    scatters = [record.inputs[kind]["scatter"] for record in RECORDS.values() if kind in record.inputs]
    variances = [scatter**2 for scatter in scatters if scatter is not None]
    return 2 * math.sqrt(sum(variances) / len(variances)) + _ROUNDING


def breaks(case, then, now):
    if now.exit != 0:
        return [f"exit {now.exit}: {now.said.strip()}"]
    # The guard's entry is there only when it has had to undo something.
    lost, found = {key for key in then.keys - now.keys if not key.startswith("fallbacks")}, []
    # Where the releases read one file differently, the keys are those of the reading that is taken.
    if "volume" in lost and "restored plane by plane" in now.said:
        lost = set()
    if now.blur not in (None, then.blur) and "--blur" not in case and "psf" not in case:
        # The choice of family was left to the program, and another family has other parameters.
        lost = {key for key in lost if not (key + ".").startswith(_OF_THE_BLUR)}
    if lost:
        found.append(f"the report lost {' '.join(sorted(lost))}")
    allowed = margin(case.partition(":")[0])
    if then.error is not None and not (now.error is not None and now.error <= then.error + allowed):
        found.append(f"the error is {now.error} dB, and was {then.error}; the margin is {allowed:.2f}")
    return found


@pytest.mark.parametrize("case", [*QUICK, *(pytest.param(case, marks=pytest.mark.wide) for case in WIDE)])
def test_what_worked_still_works(case):
    worked = {name: record[case] for name, record in RECORDS.items() if record[case].exit == 0}
    if not worked:
        pytest.skip("no release ran it")
    now = play(case)
    found = [f"{name}: {text}" for name, then in worked.items() for text in breaks(case, then, now)]
    if case in STILL_WORSE:
        assert found, "it is as good as it was: take it out of STILL_WORSE"
        if all("the error is" in text for text in found):
            pytest.xfail(f"{STILL_WORSE[case]}; {' | '.join(found)}")
    if found:
        pytest.fail(" | ".join(found), pytrace=False)


@pytest.mark.parametrize("release", sorted({"5de493c", "ad22a63", *RECORDS}))
def test_a_record_is_of_these_cases_and_these_inputs(release):
    record = RECORDS[release]
    assert set(record.cases) == {*QUICK, *WIDE}, "make record-release adds cases; none may be dropped"
    recorded = {kind: entry["fingerprint"] for kind, entry in record.inputs.items()}
    assert {kind: fingerprint(kind) for kind in FIRST} == pytest.approx(recorded, rel=1e-3)


def test_each_kind_of_break_is_seen_and_only_a_free_choice_of_family_excuses_keys():
    def outcome(error=10.0, blur="disk", keys="seed blur.radius"):
        return Outcome(0, error, frozenset(keys.split()), blur)

    then, other_family = outcome(), outcome(blur="box", keys="seed blur.size")
    for now in (Outcome(1), outcome(11.0), outcome(math.nan), outcome(None), outcome(keys="seed")):
        assert breaks("grey:", then, now)
    assert breaks("grey:", then, outcome(blur="box", keys="blur.size"))
    assert breaks("grey: --blur disk", then, other_family)
    assert breaks("grey:", then, other_family) == breaks("grey:", then, outcome(9.0)) == []
