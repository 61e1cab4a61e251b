"""A PostgreSQL, a small disk and a relay that belong to one test, which may therefore break them."""

import os
import shutil
import signal
import socket
import subprocess
import tempfile
import threading
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil
import psycopg

from tests.support.jobs import eventually
from tests.support.stores import unavailable

# PostgreSQL refuses to run as root.
_USER = "nobody" if os.geteuid() == 0 else None


@contextmanager
def small_disk(megabytes):
    with tempfile.TemporaryDirectory() as folder:
        mount = ["mount", "-t", "tmpfs", "-o", f"size={megabytes}m", "tmpfs", folder]
        if not shutil.which("mount") or subprocess.run(mount, capture_output=True).returncode:
            unavailable("The right to mount a tmpfs")
        try:
            yield Path(folder)
        finally:
            subprocess.run(["umount", "--lazy", folder], check=True)


@contextmanager
def filled(disk):
    """Space that others free meanwhile is taken too."""
    assert disk.is_mount() and shutil.disk_usage(disk).total <= 2**28
    done = threading.Event()

    def fill():
        with suppress(OSError):
            while ballast.write(bytes(2**16)):
                pass

    def keep_full():
        while not done.wait(0.05):
            fill()

    with tempfile.TemporaryFile(dir=disk, buffering=0) as ballast:
        fill()
        (keeper := threading.Thread(target=keep_full)).start()
        try:
            yield
        finally:
            done.set()
            keeper.join()


def _program(name):
    debian = sorted(Path("/usr/lib/postgresql").glob(f"*/bin/{name}"))
    return shutil.which(name) or (debian[-1] if debian else unavailable(f"PostgreSQL's {name}"))


class Cluster:
    """Its data are in `folder`, and its write-ahead log elsewhere."""

    def __init__(self, folder):
        self._other = tempfile.TemporaryDirectory()
        self._data = folder / "data"
        for place in (folder, self._other.name) if _USER else ():
            shutil.chown(place, _USER)
        options = ["-U", "owner", "-A", "trust", "-E", "UTF8", "--no-locale", "--no-sync", "--wal-segsize=1"]
        initdb = [_program("initdb"), self._data, "--waldir", f"{self._other.name}/wal", *options]
        subprocess.run(initdb, user=_USER, cwd=folder, check=True, capture_output=True)
        with socket.create_server(("127.0.0.1", 0)) as free:
            self.port = free.getsockname()[1]
        self.url = f"postgresql://owner@127.0.0.1:{self.port}/postgres"

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *error):
        self.stop(signal.SIGQUIT)
        self._other.cleanup()

    def start(self):
        # Without the server's own promise of durability, so that Stagewise has to ask for it.
        settings = ["listen_addresses=127.0.0.1", "unix_socket_directories=", "synchronous_commit=off"]
        command = [_program("postgres"), "-D", self._data, "-p", str(self.port), *(f"--{item}" for item in settings)]
        self._process = subprocess.Popen(command, user=_USER, cwd=self._data, stderr=subprocess.DEVNULL)

        def answers():
            assert self._process.poll() is None
            with suppress(psycopg.OperationalError):
                return self.run("SELECT 1")

        eventually(answers)

    def stop(self, how):
        """SIGINT is PostgreSQL's fast shutdown, and SIGQUIT is like a crash."""
        self._process.send_signal(how)
        self._process.wait(60)

    def run(self, statement):
        with psycopg.connect(self.url, autocommit=True, connect_timeout=10) as connection:
            return connection.execute(statement).statusmessage

    @contextmanager
    def frozen(self):
        main = psutil.Process(self._process.pid)
        main.suspend()
        family = [main, *main.children()]
        try:
            _signal(family, signal.SIGSTOP)
            yield
        finally:
            _signal(family, signal.SIGCONT)


def _signal(processes, number):
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            process.send_signal(number)


class Relay:
    """Forwards to a port of loopback. Connections that it has cut stay open and silent, as behind a failed router."""

    def __init__(self, port):
        self._target, self._listener = ("127.0.0.1", port), socket.create_server(("127.0.0.1", 0))
        self.port = self._listener.getsockname()[1]
        self._sockets, self._live, self._cutting = [self._listener], set(), False
        threading.Thread(target=self._accept, daemon=True).start()

    def close(self):
        for each in self._sockets:
            with suppress(OSError):
                each.shutdown(socket.SHUT_RDWR)
            each.close()

    @contextmanager
    def cut(self):
        self._cutting = True
        self._live.clear()
        try:
            yield
        finally:
            self._cutting = False

    def _accept(self):
        with suppress(OSError):
            while near := self._listener.accept()[0]:
                self._sockets.append(near)
                if not self._cutting:
                    self._sockets.append(far := socket.create_connection(self._target))
                    self._live |= {near, far}
                    for ends in ((near, far), (far, near)):
                        ends[0].setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                        threading.Thread(target=self._forward, args=ends, daemon=True).start()

    def _forward(self, source, sink):
        with suppress(OSError):
            while (data := source.recv(2**16)) and source in self._live:
                sink.sendall(data)
            if source in self._live:
                sink.shutdown(socket.SHUT_WR)
