"""Records the seeded result of each kind of transfer, to show that a change of structure changed no result.

    python -m tests.release.seeded > before.json
    python -m tests.release.seeded --against before.json [KIND...]

A walk is chaotic, so its last bits differ between processors. Records are therefore compared on one machine, and none
is kept in the repository. The bongoboard is compiled with fast maths, so its last bits also differ between builds.
"""

import argparse
import hashlib
import json
import sys
import tempfile
from pathlib import Path

from ukemi_sim.transfer import transfer

PENDULUM = {"task": "track", "robot": "pendulum", "generations": 2}
KINDS = {
    "walk": {"task": "walk", "generations": 2, "port": "virtual:3"},
    "range": {"task": "walk", "method": "linear", "generations": 1},
    "kick": {"task": "kick", "generations": 1},
    "fall": {"task": "fall", "generations": 1, "max_trials": 1},
    "posture": {"task": "posture", "max_trials": 1},
    "trace": {"task": "trace", "robot": "tendon_finger", "generations": 1},
    **{method: PENDULUM | {"method": method} for method in ("cma-es", "cma-c", "direct", "ilqg", "library", "pulses")},
    "mpc": PENDULUM | {"method": "mpc", "max_trials": 1},
    "jump": {"task": "jump", "generations": 2},
    "jump-range": {"task": "jump", "method": "linear", "generations": 1, "max_trials": 3},
    "balance": {"task": "balance", "generations": 2, "max_trials": 4},
    "balance-learned": {"task": "balance", "generations": 2, "max_trials": 4, "port": "virtual:23"},
    "somersault": {"task": "somersault", "generations": 1, "max_trials": 1},
}


def record(kind):
    """Run one kind of transfer. Return each trial's cost, and a digest of what each of its policies does."""
    with tempfile.TemporaryDirectory() as folder:
        experiment = transfer(out=folder, seed=1, **{"max_trials": 2} | KINDS[kind])
        digests = []
        for path in sorted(Path(folder, "policies").iterdir()):
            text = path.read_text().replace(folder, "")
            digests.append(hashlib.sha256(json.dumps(json.loads(text), sort_keys=True).encode()).hexdigest()[:12])
        return {
            "costs": [done.result.cost for done in experiment.rounds],
            "policies": digests,
            "biases": sorted(path.name for path in Path(folder).glob("biases/*")),
            "verdict": experiment.verdict().replace(folder, ""),
            "table": experiment.table(),
        }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kinds", nargs="*", default=KINDS)
    parser.add_argument("--against", type=Path, help="An earlier record.")
    arguments = parser.parse_args()
    if arguments.against is None:
        print(json.dumps({kind: record(kind) for kind in arguments.kinds}, indent=1))
        return 0
    earlier = json.loads(arguments.against.read_text())
    changed = 0
    for kind in arguments.kinds:
        now = record(kind)
        changed += now != earlier[kind]
        print(f"{kind}: " + ("unchanged" if now == earlier[kind] else f"was {earlier[kind]}, is {now}"), flush=True)
    return 1 if changed else 0


if __name__ == "__main__":
    sys.exit(main())
