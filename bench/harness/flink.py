"""The Flink SQL peer in bench/flink, and its settings for each measure."""

from .peers import Profile, System

CHECKPOINT_INTERVAL = "execution.checkpointing.interval"
ALWAYS: dict[str, object] = {
    "pipeline.object-reuse": "true",
    "consumer.isolation.level": "read_committed",
    "producer.compression.type": "lz4",
}

# State is on the heap and checkpoints are rare, so each person is written about once.
THROUGHPUT = Profile(
    ["-Xms6g", "-Xmx6g", "-XX:+UseParallelGC"],
    {
        **ALWAYS,
        "parallelism.default": 2,
        CHECKPOINT_INTERVAL: 300_000,
        "execution.checkpointing.min-pause": 300_000,
        "state.backend.type": "hashmap",
        "consumer.max.poll.records": 10_000,
        "consumer.receive.buffer.bytes": -1,
        "producer.batch.size": 256 * 1024,
        "producer.linger.ms": 50,
    },
)

# With exactly-once, a tombstone is seen at the next checkpoint. With a changelog, that writes only what has changed.
LATENCY = Profile(
    ["-Xms1g", "-Xmx1g", "-XX:+UseParallelGC"],
    {
        **ALWAYS,
        "parallelism.default": 1,
        CHECKPOINT_INTERVAL: 30,
        "state.backend.type": "hashmap",
        "state.changelog.enabled": "true",
        "state.changelog.storage": "filesystem",
        "state.changelog.dstl.dfs.batch.persist-delay": 0,
        "execution.buffer-timeout.interval": 5,
        "producer.retry.backoff.ms": 2,
    },
)

# State stays on disk, where the operating system's cache is not counted against it.
MEMORY = Profile(
    ["-Xmx128m", "-XX:+UseSerialGC"],
    {
        **ALWAYS,
        "parallelism.default": 1,
        CHECKPOINT_INTERVAL: 10_000,
        "execution.checkpointing.incremental": "true",
        "state.backend.type": "rocksdb",
        "state.backend.rocksdb.use-bloom-filter": "true",
        "taskmanager.memory.managed.size": "64m",
        "taskmanager.memory.network.min": "8m",
        "taskmanager.memory.network.max": "8m",
        "producer.buffer.memory": 8 << 20,
        "producer.batch.size": 128 * 1024,
    },
)

FLINK = System("flink", "Flink", THROUGHPUT, LATENCY, MEMORY, CHECKPOINT_INTERVAL, (100, 30, 10))
