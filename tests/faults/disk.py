"""Two ways to give a process a full disk."""

import contextlib
import errno
import resource
import subprocess


class Tmpfs:
    """A small file system of its own under the state folder, which a file of zeros fills."""

    kind = "tmpfs"

    def __init__(self, folder):
        self.folder = folder
        self._filler = folder / "filler"
        subprocess.run(["mount", "-t", "tmpfs", "-o", "size=256m", "tmpfs", folder], check=True, capture_output=True)

    def fill(self, _pid):
        """Call it again and again, since the process may free some space."""
        try:
            with open(self._filler, "ab", buffering=0) as file:
                while True:
                    file.write(bytes(1 << 20))
        except OSError as error:
            if error.errno != errno.ENOSPC:
                raise

    def free(self, _pid):
        self._filler.unlink()

    def close(self):
        subprocess.run(["umount", self.folder], check=True)


class FileSizeLimit:
    """Where mounting is not allowed: every write to a file fails with EFBIG."""

    kind = "RLIMIT_FSIZE"

    def __init__(self, folder):
        self.folder = folder

    def fill(self, pid):
        resource.prlimit(pid, resource.RLIMIT_FSIZE, (0, resource.getrlimit(resource.RLIMIT_FSIZE)[1]))

    def free(self, pid):
        resource.prlimit(pid, resource.RLIMIT_FSIZE, resource.getrlimit(resource.RLIMIT_FSIZE))

    def close(self):
        pass


def best(folder):
    with contextlib.suppress(OSError, subprocess.CalledProcessError):
        return Tmpfs(folder)
    return FileSizeLimit(folder)
