"""A board in QEMU whose UART is at the end of a pseudo-terminal, by a cable that can fail."""

import contextlib
import os
import select
import subprocess
import threading
import tty

from support.review import run
from support.tools import need_module, need_program

# Each instruction takes 64 ns, and the timer that stands in for a cycle counter ticks every 40.
TICKS_AN_INSTRUCTION = 1.6


def build_harness(project):
    """As the project's CMakeLists.txt tells a user to."""
    for program in ("cmake", "arm-none-eabi-gcc", "qemu-system-arm"):
        need_program(program)
    need_module("serial")
    options = ["--toolchain", "cortex-m.cmake", "-DIMPLANTC_QEMU=ON"]
    run("cmake", "-S", project, "-B", project / "build", *options)
    run("cmake", "--build", project / "build")
    return project / "build/harness.elf"


class SerialBoard:
    """`to_board` and `from_board` may change the bytes that pass."""

    def __init__(self, image):
        self._image = image
        self._cable, self._terminal = os.openpty()
        tty.setraw(self._terminal)
        os.set_blocking(self._cable, False)
        self.port = os.ttyname(self._terminal)
        self.to_board = self.from_board = lambda passing: passing
        self._qemu, self._open = None, True
        self.switch_on()
        self._thread = threading.Thread(target=self._carry)
        self._thread.start()

    def switch_on(self):
        command = ["qemu-system-arm", "-machine", "mps2-an386", "-kernel", self._image]
        command += ["-display", "none", "-monitor", "none", "-nic", "none", "-icount", "shift=6"]
        command += ["-chardev", "stdio,id=uart,signal=off", "-serial", "chardev:uart"]
        pipe = subprocess.PIPE
        self._qemu = subprocess.Popen(
            command, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL, bufsize=0
        )

    def switch_off(self):
        """Call it from `to_board` or `from_board`, which run in the cable's thread."""
        qemu, self._qemu = self._qemu, None
        if qemu is not None:
            qemu.kill()
            qemu.communicate()

    def close(self):
        self._open = False
        self._thread.join()
        self.switch_off()
        os.close(self._cable)
        os.close(self._terminal)

    def _carry(self):
        while self._open:
            ends = [self._cable, *([self._qemu.stdout] if self._qemu else [])]
            ready = select.select(ends, [], [], 0.05)[0]
            if self._cable in ready:
                passing = self.to_board(os.read(self._cable, 4096))
                if self._qemu:
                    self._qemu.stdin.write(passing)
            elif ready:
                # As on a wire, what nobody is there to take is lost.
                with contextlib.suppress(BlockingIOError):
                    os.write(self._cable, self.from_board(ready[0].read(4096)))
