"""The Kafka Streams peer in bench/streams, and its settings for each measure."""

from .peers import Profile, System

MIB = 1 << 20

# The cache holds every person and commits are rare, so each person is written about once.
THROUGHPUT = Profile(
    ["-Xms4g", "-Xmx4g", "-XX:+UseParallelGC"],
    {
        "num.stream.threads": 2,
        "commit.interval.ms": 300_000,
        "producer.transaction.timeout.ms": 600_000,
        "statestore.cache.max.bytes": 1024 * MIB,
        "consumer.max.poll.records": 10_000,
        "consumer.receive.buffer.bytes": -1,
        "buffered.records.per.partition": 50_000,
        "producer.batch.size": 256 * 1024,
        "peer.cached": "true",
        "peer.block.cache.mb": 512,
        "peer.write.buffer.mb": 64,
    },
)

# With exactly-once, a tombstone is seen at the next commit. The latency measure tries several intervals.
LATENCY = Profile(
    ["-Xms1g", "-Xmx1g", "-XX:+UseParallelGC"],
    {
        "num.stream.threads": 1,
        "commit.interval.ms": 10,
        "poll.ms": 5,
        "max.task.idle.ms": -1,
        "producer.retry.backoff.ms": 2,
        "statestore.cache.max.bytes": 0,
        "peer.cached": "false",
        "peer.block.cache.mb": 256,
        "peer.write.buffer.mb": 64,
    },
)

# State stays on disk, where the operating system's cache is not counted against it.
MEMORY = Profile(
    ["-Xmx96m", "-XX:+UseSerialGC"],
    {
        "num.stream.threads": 1,
        "commit.interval.ms": 1000,
        "statestore.cache.max.bytes": 0,
        "producer.buffer.memory": 8 * MIB,
        "producer.batch.size": 128 * 1024,
        "peer.cached": "false",
        "peer.block.cache.mb": 16,
        "peer.write.buffer.mb": 4,
    },
)

# With no dataset, an event costs no look-up of its row.
FOLDING: dict[str, object] = {"peer.datasets": ""}

STREAMS = System("streams", "Kafka Streams", THROUGHPUT, LATENCY, MEMORY, "commit.interval.ms", (30, 15, 7, 3), FOLDING)
