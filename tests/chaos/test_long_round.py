"""`make chaos`, in short."""

import random
import re
import shutil
import subprocess
import sys
from collections import Counter

import pytest

from devtools.processes import Process
from tests.chaos import plan
from tests.chaos.faults import KINDS

PASSED = "Nothing lost, doubled, reordered or wrong"


def short_round(options, before=()):
    command = [sys.executable, "-m", "tests.chaos.run", "--nodes=1", "--records=5000"]
    with Process([*before, *command, *options.split()]) as round:
        assert round.wait(timeout=380) == 0
    return round.stderr


@pytest.mark.timeout(400)
def test_workers_are_cut_off_while_the_registry_is_down(local_kafka, namespaces):
    cuts = ["cut-coordinator", "cut-requests", "cut-replies"]
    report = short_round(f"--faults 4 --overlap 4 --hold 6 --kinds pause-registry {' '.join(cuts)}")
    for cut in cuts:
        assert re.search(rf"`{cut}` \| 1 \| [1-9]", report), report
    assert "`pause-registry` | 1 |" in report
    assert PASSED in report


@pytest.mark.timeout(400)
def test_where_namespaces_are_refused_it_says_so_and_runs_the_rest(local_kafka):
    # Linux refuses every new namespace to a user who has no mapping in their user namespace.
    powerless = ["unshare", "--user"]
    if not shutil.which("unshare") or subprocess.run([*powerless, "true"]).returncode:
        pytest.skip("This system cannot take the right to namespaces away.")
    options = "--format json --faults 1 --hold 2 --kinds cut-worker pause-worker"
    report = short_round(options, powerless)
    assert "No network namespaces" in report
    assert "`pause-worker` | 1 |" in report
    assert "cut-worker" not in report
    assert PASSED in report


@pytest.mark.parametrize("faults", [1, 13, 14, 104])
def test_a_plan_deals_the_faults_evenly_and_never_strikes_two_brokers(faults):
    for seed in range(20):
        waves = plan.waves(KINDS, faults, 3, random.Random(seed))
        dealt = Counter(kind for wave in waves for kind in wave)
        assert dealt.total() == faults
        assert min(dealt[kind] for kind in KINDS) >= faults // len(KINDS) - 1
        for wave in waves:
            struck = Counter(kind.strikes for kind in wave)
            assert struck <= Counter(worker=3, broker=1, registry=1)
        if faults > len(KINDS):
            assert all([kind] in waves for kind in KINDS)


def test_the_table_keeps_a_fault_alone_apart_from_one_with_others():
    kill, cut = KINDS[0], KINDS[3]
    recoveries = [plan.Recovery([cut], 2), *(plan.Recovery([kill, cut], s) for s in (9, 3, 4))]
    assert plan.table([kill, cut], recoveries, {cut.name: [50, 7]}).splitlines()[2:] == [
        "| `kill-in-fit` | 3 |  |  | 4.0 | 9.0 |",
        "| `cut-coordinator` | 4 | 7 | 2.0 | 4.0 | 9.0 |",
    ]
