import os
import shutil
import signal
import socket
import sys
import threading
import time
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from distributed import Client

import ukemi_sim
from benchmarks import common
from benchmarks.__main__ import main as benchmark
from benchmarks.loopback import Loopback
from tests.networks.graphs import imported
from ukemi_control import plugins
from ukemi_control.falling.guard import Guard
from ukemi_control.guarding import guard_policy, library_of
from ukemi_control.policy import load_policy
from ukemi_control.tasks import get_task
from ukemi_core.errors import ClusterError, InputError
from ukemi_core.robot import SHIPPED, load_robot
from ukemi_core.trial import load_trial
from ukemi_sim.bias import Bias, learn
from ukemi_sim.cluster import HERE, Workers, remote, workers_of
from ukemi_sim.falling.build import plan_falls
from ukemi_sim.falling.catching import Catching
from ukemi_sim.falling.rising import Rising, Rolling
from ukemi_sim.falling.world import World
from ukemi_sim.logs import cut
from ukemi_sim.physics.dynamics import NOMINAL
from ukemi_sim.physics.rollout import Rollouts
from ukemi_sim.physics.simulation import LONGEST_STEP
from ukemi_sim.scoring import Scorer, scorer_of
from ukemi_sim.search import refine, starting_policy

EXAMPLES = Path(__file__).parents[2] / "examples"
SWING = {"robot": "pendulum", "generations": 2, "seed": 3}
SPECIAL_TASK = """
import os, signal, time
from pathlib import Path
from ukemi_control.tasks import Track
from ukemi_core.errors import InputError

class Special(Track):
    name = "special"

    def first_policy(self, robot):
        return super().first_policy(robot).with_settings({{"times": [0.0, 0.2], "positions": [[0.0], [0.3]]}})

    def score_upright(self, robot, policy, outcome):
        if os.getpid() != {caller}:
            {action}
        return super().score_upright(robot, policy, outcome)
"""


@pytest.fixture(autouse=True)
def nothing_loaded(monkeypatch):
    monkeypatch.setattr(plugins, "_files", {})
    monkeypatch.setattr(sys, "path", sys.path.copy())


@pytest.fixture(scope="module")
def client():
    """Of two workers, with three threads between them."""
    with Loopback() as cluster:
        for threads in (1, 2):
            cluster.add_worker(threads, os.environ | {"UKEMI_THREADS": "8"})
        with Client(cluster.address, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=60)
            yield client


@pytest.fixture
def empty():
    with Loopback() as cluster:
        yield cluster


def task_that(action, folder):
    """Return the file of a task that does something more when it is scored on a worker."""
    (file := folder / "special.py").write_text(SPECIAL_TASK.format(caller=os.getpid(), action=action))
    return str(file)


def until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


@pytest.mark.parametrize("count", [1, 2, 3, 5, 14, 100])
def test_pieces_cover_a_batch_and_none_is_one_simulation_of_several(count):
    workers = Workers()
    workers.count = lambda: count
    for rows in range(1, 30):
        for each in (1, 4):
            pieces = [range(rows)[own] for own in workers.cut(rows, each)]
            assert [row for piece in pieces for row in piece] == list(range(rows))
            assert min(map(len, pieces)) * each >= min(2, rows * each) and len(pieces) <= count
    assert len(workers.cut(14, 4)) == min(count, 14)


@pytest.mark.slow
def test_a_seed_gives_the_same_policy_on_workers(ukemi, client, tmp_path):
    flags = "--robot", "pendulum", "--generations", 2, "--seed", 3, "--cluster", client.scheduler.address
    task = task_that(f"Path({str(tmp_path / 'scored')!r}).touch()", tmp_path)
    ukemi("refine", task, *flags, "--out", "spread.json")
    assert load_policy("spread.json") == refine(task, **SWING) and (tmp_path / "scored").exists()
    assert refine(task, **SWING, nominal=True, cluster=client) == refine(task, **SWING, nominal=True)
    assert client.status == "running"


@pytest.mark.parametrize(
    ("task", "name", "parameter"),
    [("walk", "bioloid_gp", "stride"), ("trace", "tendon_finger", "lead"), ("pose", "tendon_skin", "gear_friction")],
)
def test_scores_are_the_same_to_the_bit_and_only_they_come_back(client, task, name, parameter, trace_policy):
    robot = load_robot(name)
    policy = trace_policy if task == "trace" else get_task(task).first_policy(robot)
    if task == "pose":
        policy = policy.with_settings({"poses": policy.settings["poses"][:1]})
    dynamics, rollouts = Bias.prior(robot).sample(2, np.random.default_rng(0)), Rollouts(robot, robot.voltage)
    given = policy, dynamics, {parameter: policy.value(parameter) + np.array([0.0, 0.1])}
    with workers_of(client) as workers:
        here, there = (Scorer(rollouts, one).run(*given, seed=1, push=0.05) for one in (HERE, workers))
    assert np.array_equal(here, there) and len(np.unique(here.cost)) == 4
    assert 0 < workers.traffic.answers < 2000


@pytest.mark.parametrize(("task", "method"), [("jump", "cma-es"), ("jump", "linear"), ("balance", "cma-es")])
def test_a_seed_gives_a_body_the_same_policy_on_workers(client, task, method, monkeypatch):
    pieces = []
    spread = remote.RemoteWorkers.map
    monkeypatch.setattr(remote.RemoteWorkers, "map", lambda *given: pieces.append(len(given[3])) or spread(*given))
    here, there = (refine(task, method=method, generations=1, cluster=cluster) for cluster in (None, client))
    assert here.parameters == there.parameters and here.range == there.range
    assert max(pieces) > 1


@pytest.mark.slow
def test_a_seed_gives_the_same_library_on_workers(client, bioloid):
    shipped = guard_policy(bioloid)
    forwards = [plan for plan in shipped.settings["falls"] if plan["direction"] == 0 and plan["stance"] == "both"]
    smallest = {"start": shipped.with_settings({"falls": forwards[:1]}), "parts": ["falls"], "generations": 1}
    with workers_of(client) as workers:
        assert plan_falls(**smallest, cluster=workers) == plan_falls(**smallest)
    assert workers.traffic.answers


def test_catches_and_rises_cost_the_same_on_workers(client, bioloid):
    world = World(bioloid, Bias.prior(bioloid), random := np.random.default_rng(0), LONGEST_STEP)
    standing = world.at_rest(world.scene.place(bioloid.pose("stand")))
    standing.qvel[:, :2] = 0.8
    searches = (
        Catching(world, standing, 10.0, random),
        Rising(world, "front", random),
        Rolling(world, "left", "back", random),
    )
    with workers_of(client) as workers:
        for search, (copies, moments) in zip(searches, [(1, 6), (4, 1), (2, 2)], strict=True):
            given, world.workers = (search.guessed(copies), search.draw(moments)), HERE
            here, world.workers = search.costs(*given), workers
            assert np.array_equal(search.costs(*given), here) and len(np.unique(here)) == here.size


def test_workers_need_none_of_the_users_files(client, tmp_path):
    folder = shutil.copytree(SHIPPED / "pendulum", tmp_path / "own")
    (folder / "bob.obj").write_text("v 0 0 0\nv .02 0 0\nv 0 .02 0\nv 0 0 .02\nf 1 3 2\nf 1 2 4\nf 1 4 3\nf 2 3 4\n")
    model = (folder / "model.xml").read_text().replace("</body>", '<geom type="mesh" mesh="bob"/></body>')
    (folder / "model.xml").write_text(model.replace("<worldbody>", '<asset><mesh file="bob.obj"/></asset><worldbody>'))
    (folder / "cluster_helper.py").write_text("def halved(value):\n    return value / 2\n")
    source = (
        (EXAMPLES / "own_controller.py").read_text().replace("* self.total)", "* cluster_helper.halved(self.total))")
    )
    (folder / "controller.py").write_text(source.replace("import numpy", "import cluster_helper\nimport numpy"))
    robot = load_robot(folder)
    policy = starting_policy(get_task("track"), robot, None, controller=folder / "controller.py")
    rollouts, given = Rollouts(robot, robot.voltage), (policy, NOMINAL, {"gain": np.arange(6.0)})
    shutil.rmtree(folder)
    with workers_of(client) as workers:
        assert np.array_equal(Scorer(rollouts, workers).run(*given), Scorer(rollouts).run(*given))


def test_a_generation_sends_how_its_robots_were_drawn_and_not_their_tables(client, bioloid, walk_policy, walk_bias):
    strides = {"stride": np.array([0.9, 1.0, 1.1])}
    with workers_of(client) as workers:
        scorers = [scorer_of(bioloid, walk_bias, one) for one in (HERE, workers)]
        here, there = (one.run(walk_policy, one.draw(2, np.random.default_rng(0)), strides) for one in scorers)
    assert np.array_equal(here, there)
    assert 0 < workers.traffic.jobs < 3 * 5000


def test_the_population_grows_with_the_workers_and_alone_decides_the_result(client, monkeypatch):
    monkeypatch.setattr("ukemi_sim.cluster.workers.CANDIDATES_EACH", 6)
    grown = refine("track", **SWING, cluster=client)
    assert grown.origin["population"] == 18
    assert grown == refine("track", **SWING, population=18) != refine("track", **SWING)
    assert refine("track", **SWING, cluster=client, population=1) == refine("track", **SWING)
    with pytest.raises(InputError, match="from 1 to 10000 candidates"):
        refine("track", **SWING, population=0)


def test_workers_learn_the_same_bias(client, walked):
    logs = [cut(load_trial(walked.log), 0, 60)]
    with workers_of(client) as workers:
        assert learn(logs, gaussian_process=False, cluster=workers) == learn(logs, gaussian_process=False)
    assert workers.traffic.answers


def test_pushes_end_in_the_same_moments_on_workers(client, bioloid):
    guard = partial(Guard, bioloid, library_of(bioloid))
    pushes = np.linspace(0.05, 0.5, 9), np.linspace(0, 3, 9), 1
    with workers_of(client) as workers:
        worlds = [World(bioloid, Bias.prior(bioloid), np.random.default_rng(0), workers=one) for one in (HERE, workers)]
        here, there = (world.push(guard, *pushes) for world in worlds)
    assert np.array_equal(here.toppled, there.toppled) and 1 < here.toppled.sum() < 9
    assert np.array_equal(here.moments.qpos, there.moments.qpos) and workers.traffic.answers


def test_a_scene_is_sent_only_to_workers_that_lack_it(client):
    with workers_of(client) as workers:
        table = np.arange(100_000)
        assert [workers.map(np.take, table, [index])[0] for index in range(20)] == list(range(20))
        assert table.nbytes < workers.traffic.common < 10 * table.nbytes


def test_each_thread_of_a_worker_simulates_on_one(client):
    with workers_of(client) as workers:
        assert workers.count() == 3
        assert workers.map(os.getenv, "UKEMI_THREADS", [None] * 6) == ["1"] * 6


def test_benchmarks_use_the_workers(client):
    with workers_of(client) as workers:
        token = common.CLUSTER.set(workers)
        processes = common.in_processes(os.readlink, ["/proc/self"] * 4)
        common.CLUSTER.reset(token)
    assert set(map(int, processes)) <= set(client.run(os.getpid).values())


def test_ukemis_errors_arrive_as_themselves_also_in_a_transfer(ukemi, client, tmp_path):
    task, flags = task_that("raise InputError('Too far.')", tmp_path), ("--cluster", client.scheduler.address)
    assert ukemi("transfer", task, "--robot", "pendulum", *flags, code=2) == "ukemi: Too far."


def test_code_that_cannot_travel_is_named(client, tmp_path):
    file = Path(task_that("LOCK.locked()", tmp_path))
    file.write_text(f"import threading\nLOCK = threading.Lock()\n{file.read_text()}")
    with pytest.raises(InputError, match=r"special\.py cannot be sent to workers.*lock"):
        refine(str(file), **SWING, cluster=client)


def test_ctrl_c_cancels_what_has_not_begun(client, tmp_path):
    action = f"Path({str(tmp_path)!r}, f'begun_{{time.time_ns()}}').touch(); time.sleep(0.5)"
    plugins.load_plugin(task_that(action, tmp_path))
    policy = get_task("special").first_policy(robot := load_robot("pendulum"))

    def interrupt():
        until(lambda: any(tmp_path.glob("begun_*")))
        signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)

    threading.Thread(target=interrupt, daemon=True).start()
    with workers_of(client) as workers, pytest.raises(KeyboardInterrupt):
        workers.count = lambda: 30
        Scorer(Rollouts(robot, robot.voltage), workers).run(policy, NOMINAL, {"gravity": np.zeros(60)})
    until(lambda: not any(client.processing().values()))
    assert len(list(tmp_path.glob("begun_*"))) < 30


@pytest.mark.slow
def test_killing_the_only_worker_costs_only_time_and_killing_the_scheduler_is_explained(empty, tmp_path):
    fuse, heard, started = tmp_path / "fuse", [], []
    task = task_that(f"Path({str(fuse)!r}).exists() and os.kill(os.getpid(), signal.SIGKILL)", tmp_path)

    def progress(line):
        heard.append(line)
        if "generation 1" in line:
            fuse.touch()
        elif line.startswith("Waiting for a worker"):
            fuse.unlink(missing_ok=True)
            started.append(empty.add_worker())

    assert refine(task, **SWING, cluster=empty.address, progress=progress) == refine(task, **SWING)
    assert [worker.poll() for worker in started] == [-signal.SIGKILL, None]
    assert [line.split()[0] for line in heard] == ["Waiting", "A", "Refining:"] * 2

    plugins._files.clear()
    task = task_that(f"os.kill({empty.scheduler.pid}, signal.SIGKILL)", tmp_path)
    with pytest.raises(ClusterError, match=f"scheduler at {empty.address} was lost"):
        refine(task, **SWING, cluster=empty.address)


def test_a_worker_with_other_code_or_none_is_refused(empty, ukemi, tmp_path):
    source = Path(ukemi_sim.__file__).parent
    copy = shutil.copytree(source, tmp_path / "site/ukemi_sim", ignore=shutil.ignore_patterns("__pycache__"))
    (copy / "__init__.py").write_text("raise ModuleNotFoundError(name='ukemi_sim')")
    empty.add_worker(environment=os.environ | {"PYTHONPATH": f"{copy.parent}:{os.environ.get('PYTHONPATH', '')}"})
    flags = "track", "--robot", "pendulum", "--cluster", empty.address
    assert "lacks the module ukemi_sim. Install" in ukemi("refine", *flags, "--out", "policy.json", code=1)
    (copy / "__init__.py").write_text("EDITED = True")
    assert "has another version of Ukemi" in ukemi("transfer", *flags, "--out", "experiment", code=1)
    assert not Path("experiment").exists()


@pytest.mark.parametrize("address", ["", "8786", "127.0.0.1", "http://127.0.0.1:8787", "tcp://127.0.0.1:99999"])
def test_a_malformed_address_is_named(ukemi, address):
    assert "tcp://HOST:PORT" in ukemi("fall", "plan", "--cluster", address, code=2)


def test_without_a_scheduler_the_robot_does_not_move(ukemi, monkeypatch):
    monkeypatch.setattr(remote, "CONNECT_TIMEOUT", 0.2)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        flags = "--cluster", f"127.0.0.1:{deaf.getsockname()[1]}"
        assert "No Dask scheduler" in ukemi("transfer", "walk", "--start", "walk", *flags, code=2)
        refused = [CliRunner().invoke(benchmark, [name, *flags]) for name in ("drift", "bus")]
    assert not Path("experiments").exists() and [one.exit_code for one in refused] == [2, 2]
    assert "No Dask scheduler" in refused[0].stderr and "Leave out --cluster" in refused[1].stderr


def test_without_dask_the_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "dask", None)
    monkeypatch.delitem(sys.modules, remote.__name__)
    with pytest.raises(InputError, match=r"\[cluster\]"):
        refine("track", **SWING, cluster="127.0.0.1:1")


def test_a_networks_scores_are_the_same_on_workers(client, bioloid, tmp_path):
    policy, varied = imported(tmp_path).policy, {"stiffness": np.array([1.0, 1.2, 1.4])}
    robots = Bias.prior(bioloid).sample(2, np.random.default_rng(0))
    with workers_of(client) as workers:
        there = scorer_of(bioloid, None, workers).run(policy, robots, varied)
    assert there.cost == pytest.approx(scorer_of(bioloid, None).run(policy, robots, varied).cost)
