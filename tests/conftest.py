import itertools
import os
import shutil

import pytest

from support.certificates import Authority
from support.harness import LISTPACKD, ROOT, TOOLS, Server, has_mount_namespaces, start_sentinel
from support.harness import tool

pytest.register_assert_rewrite("support.cold", "support.comparison")


def pytest_collection_modifyitems(items):
    """Start the slow tests first, so that no worker is left alone with one at the end."""
    items.sort(key=lambda item: item.get_closest_marker("slow") is None)


@pytest.fixture
def prepare(tmp_path):
    """Provide a function that creates servers without starting them. Any that are running at the
    end of the test must stop cleanly."""
    servers = []
    numbers = itertools.count()

    def make(*flags, program=LISTPACKD, directory=None, **options):
        directory = directory or tmp_path / f"data{next(numbers)}"
        servers.append(Server(program, directory, *flags, **options))
        return servers[-1]

    yield make
    launched = [server for server in servers if hasattr(server, "process")]
    ended = [server.process.returncode is not None for server in launched]
    try:
        for server, was_over in zip(launched, ended):
            assert server.stop() == 0 or was_over, server.log
            assert "Sanitizer" not in server.log, server.log
            assert "runtime error" not in server.log, server.log
    finally:
        for server in launched:
            server.kill()
        for server in servers:
            server.reservation.close()


@pytest.fixture
def start(prepare):
    return lambda *flags, **options: prepare(*flags, **options).start()


@pytest.fixture
def start_redis(start):
    """Provide a function that starts Debian's Redis in the C locale, so that it sorts by bytes."""
    program = os.environ.get("REDIS_SERVER") or tool("redis-server", "redis-server")
    return lambda *flags, **options: start(*flags, program=program, env={"LC_ALL": "C"}, **options)


@pytest.fixture
def make_redis_aof(start_redis):
    """Provide a function that replaces a directory with one in which Redis has begun an AOF. Redis
    can open that AOF until listpackd rewrites it."""

    def make(directory):
        shutil.rmtree(directory, ignore_errors=True)
        assert start_redis("--appendonly", "yes", directory=directory).stop() == 0
        return directory

    return make


@pytest.fixture
def newer():
    """Provide a function that finds a server from conda-forge by its package name."""

    def find(name):
        path = TOOLS / "newer" / name / "bin" / name
        if not path.exists():
            pytest.skip(f"./dev test installs the newer {name} only where there is micromamba")
        return str(path)

    return find


@pytest.fixture
def watch(tmp_path):
    """Provide a function that starts a Sentinel to monitor a primary."""
    started = []

    def make(primary, *arguments, **options):
        folder = tmp_path / f"sentinel{len(started)}"
        started.append(start_sentinel(folder, primary, *arguments, **options))
        return started[-1]

    yield make
    for sentinel in started:
        sentinel.kill()
        sentinel.reservation.close()


@pytest.fixture
def start_on_small_disk(start, tmp_path):
    """Provide a function that starts a server with the AOF on, on a disk of so many MiB."""
    if not has_mount_namespaces():
        pytest.skip("mount namespaces are not allowed here")

    def make(megabytes, **options):
        mount = f'mount -t tmpfs -o size={megabytes}m none {tmp_path}/disk; exec "$@"'
        prefix = ["unshare", "-rm", "sh", "-ec", mount, "sh"]
        return start("--appendonly", "yes", directory=tmp_path / "disk", prefix=prefix, **options)

    return make


@pytest.fixture
def faults(tmp_path):
    """The folder for the files that inject disk faults into a `start_faulty` server. See
    support/faults.c."""
    (tmp_path / "faults").mkdir()
    return tmp_path / "faults"


@pytest.fixture
def prepare_faulty(prepare, faults):
    environment = {
        "LD_PRELOAD": str(ROOT / "build/sanitize/tests/libfaults.so"),
        "FAULTS": str(faults),
        "ASAN_OPTIONS": "verify_asan_link_order=0",
    }
    return lambda *flags, **options: prepare(*flags, env=environment, **options)


@pytest.fixture
def start_faulty(prepare_faulty):
    return lambda *flags, **options: prepare_faulty(*flags, **options).start()


@pytest.fixture(scope="session")
def authority(tmp_path_factory):
    return Authority(tmp_path_factory.mktemp("authority"))


@pytest.fixture
def server(start):
    return start()


@pytest.fixture
def client(server):
    return server.connect()
