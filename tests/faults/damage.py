"""Ways to damage a stored view. Each takes the view's folder and a random number generator."""

import shutil


def files(view):
    return sorted(path for path in view.rglob("*") if path.is_file() and path.stat().st_size > 0)


def overwrite_everything(view, rng):
    for path in files(view):
        path.write_bytes(rng.randbytes(path.stat().st_size))


def flip_bits(view, rng):
    path = rng.choice([path for path in files(view) if path.name == "db"] or files(view))
    content = bytearray(path.read_bytes())
    used = [start for start in range(0, len(content), 256) if any(content[start : start + 256])]
    for start in rng.sample(used, min(8, len(used))):
        content[start] ^= 1 << rng.randrange(8)
    path.write_bytes(content)


def cut_short(view, rng):
    path = max(files(view), key=lambda path: len(path.read_bytes().rstrip(b"\0")))
    content = path.read_bytes().rstrip(b"\0")
    path.write_bytes(content[: int(len(content) * rng.uniform(0.1, 0.7))])


def lose_a_file(view, rng):
    rng.choice(files(view)).unlink()


def lose_a_run(view, rng):
    if runs := sorted(view.glob("run-*")):
        shutil.rmtree(rng.choice(runs))


ALL = [overwrite_everything, flip_bits, cut_short, lose_a_file, lose_a_run]
