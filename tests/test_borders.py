"""The borders between crates and modules that docs/architecture.md describes. These tests need no broker."""

import graphlib
import re
import tomllib
from collections import defaultdict

import pytest

from support.binary import ROOT

CRATES = ROOT / "crates"


def dependencies(crate):
    """All that it links to, as far as the workspace's manifests say."""
    direct = set(tomllib.loads((CRATES / crate / "Cargo.toml").read_text())["dependencies"])
    return direct.union(*(dependencies(own) for own in direct if (CRATES / own).is_dir()))


def code(path):
    return re.sub(r"//.*", "", path.read_text().split("#[cfg(test)]\nmod tests {")[0])


@pytest.mark.parametrize(
    ("crate", "never"),
    [
        ("assent-engine", {"assent-kafka", "rdkafka", "kafka-protocol", "prometheus", "tokio"}),
        ("assent-kafka", {"assent-view", "assent-cube", "assent-codec", "assent-engine"}),
        ("assent-client", {"assent-stream", "assent-engine"}),
        ("assent-source", {"assent-cube"}),
    ],
)
def test_a_crate_does_without(crate, never):
    assert "assent-core" in dependencies(crate) and not dependencies(crate) & never


def test_only_the_storage_module_of_the_view_uses_sled():
    users = {path.parent for path in CRATES.glob("*/src/**/*.rs") if re.search(r"\bsled::", code(path))}
    assert users == {CRATES / "assent-view/src/storage"}


def used_paths(text):
    """`use a::{b, c::d};` gives (a, b) and (a, c, d)."""
    for tree in re.findall(r"\buse ([^;]+);", text):
        outer, path = [], ()
        for token in [*re.findall(r"\w+|[{},*]", re.sub(r" as \w+", "", tree)), ","]:
            if token == "{":
                outer.append(path)
            elif token in ",}":
                yield path
                path = (outer.pop() if token == "}" else outer[-1]) if outer else ()
            else:
                path += (token,)


def imports(source):
    """Which modules each module takes from. A parent may share its types with its children, so those do not count."""
    files = [path for path in source.rglob("*.rs") if path.stem != "tests"]
    texts = {
        tuple(part for part in path.relative_to(source).with_suffix("").parts if part not in ("mod", "lib")): code(path)
        for path in files
    }
    homes = {path[-1]: path for path in used_paths(texts[()]) if path and path[:1] in texts}
    graph = defaultdict(set)
    for module, text in texts.items():
        for path in used_paths(text):
            if path[:1] == ("crate",):
                path = homes.get(path[1], path[1:]) if len(path) == 2 else path[1:]
            elif path[:1] == ("super",):
                path = module[: -path.count("super")] + path[path.count("super") :]
            else:
                continue
            for depth in range(1, len(module) + 1):
                if path[:depth] != module[:depth]:
                    graph[module[:depth]] |= {path[:depth]} & texts.keys()
                    break
    return graph


@pytest.mark.parametrize("crate", ["assent-engine", "assent-kafka", "assent-client", "assent-stream"])
def test_no_modules_import_each_other_in_a_circle(crate):
    assert len(list(graphlib.TopologicalSorter(imports(CRATES / crate / "src")).static_order())) > 3


def test_a_circle_would_be_found(tmp_path):
    (tmp_path / "lib.rs").write_text("mod a; mod b; pub use b::{B, C};")
    (tmp_path / "a.rs").write_text("use crate::{C};")
    (tmp_path / "b.rs").write_text("use super::a::A;")
    with pytest.raises(graphlib.CycleError):
        graphlib.TopologicalSorter(imports(tmp_path)).prepare()
