"""The daemon's process. It ends when its standard input closes, as it does however we end."""

import contextlib
import json
import os
import shutil
import subprocess
import sys
import threading

from ._transport import Json, ShunpikeError

START_SECONDS = 60
STOP_SECONDS = 45

INSTALL_HINT = (
    "With Node 20.19 or later, run `npm ci && npm install --global .` in a clone of Shunpike, "
    "or give launch() the path of bin/shunpike.js as executable="
)

# Also keeps a daemon alive whose proxy object is no longer referred to.
_running: set["DaemonProcess"] = set()


class DaemonProcess:
    def __init__(self, executable: str | os.PathLike[str]) -> None:
        command = [*_command_for(os.fspath(executable)), "launch"]
        try:
            self._child = _spawn(command)
        except OSError as error:
            raise ShunpikeError(f"cannot run {command[0]} ({error}). {INSTALL_HINT}") from error
        assert self._child.stdin and self._child.stdout
        self._input = self._child.stdin
        self._output = self._child.stdout
        _running.add(self)

    @property
    def pid(self) -> int:
        return self._child.pid

    def start(self, request: bytes) -> Json:
        """Sends the options, and returns where the daemon listens."""
        try:
            answer = self._exchange(request)
            if "error" in answer:
                raise ShunpikeError(answer["error"])
            return dict(answer["started"])
        except BaseException:
            self.stop()
            raise

    def stop(self) -> None:
        _running.discard(self)
        self._close_pipes()
        try:
            self._child.wait(STOP_SECONDS)
        except subprocess.TimeoutExpired:
            self._child.kill()
            self._child.wait()

    def stop_in_background(self) -> None:
        threading.Thread(target=self.stop).start()

    def _exchange(self, request: bytes) -> Json:
        watchdog = threading.Timer(START_SECONDS, self._child.kill)
        watchdog.start()
        try:
            # A closed pipe is EPIPE, but EINVAL on Windows.
            with contextlib.suppress(OSError):
                self._input.write(request + b"\n")
                self._input.flush()
            return dict(json.loads(self._output.readline()))
        except ValueError:
            raise ShunpikeError(f"the daemon ended before it was ready. {INSTALL_HINT}") from None
        finally:
            watchdog.cancel()

    def _close_pipes(self) -> None:
        with contextlib.suppress(OSError):
            self._input.close()
        self._output.close()


def _command_for(executable: str) -> list[str]:
    # Windows does not read a script's #! line.
    if executable.endswith(".js") and os.path.isfile(executable):
        return [_find("node"), os.path.abspath(executable)]
    return [_find(executable)]


def _find(program: str) -> str:
    found = shutil.which(program)
    if found is None:
        raise ShunpikeError(f"cannot find the program {program}. {INSTALL_HINT}")
    return found


def _spawn(command: list[str]) -> subprocess.Popen[bytes]:
    """In a process group of its own it misses a Ctrl-C, and answers while the caller tidies up."""
    pipe = subprocess.PIPE
    if sys.platform == "win32":
        flags = subprocess.CREATE_NEW_PROCESS_GROUP
        return subprocess.Popen(command, stdin=pipe, stdout=pipe, creationflags=flags)
    return subprocess.Popen(command, stdin=pipe, stdout=pipe, start_new_session=True)


def _let_go_after_fork() -> None:
    """A forked worker that held the pipe would keep the daemon running after its parent."""
    while _running:
        _running.pop()._close_pipes()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_let_go_after_fork)
