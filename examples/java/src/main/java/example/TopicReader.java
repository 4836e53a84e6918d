package example;

import java.time.Duration;
import java.time.Instant;
import java.util.List;
import java.util.Map;
import java.util.concurrent.ExecutionException;
import java.util.concurrent.TimeoutException;
import java.util.stream.Collectors;
import org.apache.kafka.clients.admin.Admin;
import org.apache.kafka.clients.admin.OffsetSpec;
import org.apache.kafka.clients.consumer.ConsumerRecord;
import org.apache.kafka.clients.consumer.KafkaConsumer;
import org.apache.kafka.common.TopicPartition;
import org.apache.kafka.common.serialization.ByteArrayDeserializer;
import org.apache.kafka.common.serialization.StringDeserializer;

/** All partitions of a topic, from the start. */
final class TopicReader {
  final List<TopicPartition> partitions;
  private final Admin admin;
  private final KafkaConsumer<String, byte[]> consumer;

  TopicReader(Admin admin, String brokers, String topic) {
    Map<String, Object> settings = Map.of(
        "bootstrap.servers", brokers,
        "isolation.level", "read_committed",
        "allow.auto.create.topics", false,
        "auto.offset.reset", "none");
    this.admin = admin;
    consumer = new KafkaConsumer<>(settings, new StringDeserializer(), new ByteArrayDeserializer());
    partitions = consumer.partitionsFor(topic).stream().map(found -> new TopicPartition(topic, found.partition())).toList();
    if (partitions.isEmpty()) {
      throw new IllegalStateException("there is no topic " + topic + " yet");
    }
    consumer.assign(partitions);
    consumer.seekToBeginning(partitions);
  }

  /** Reads up to the present end, and so waits for any transaction that is being committed. */
  void news(java.util.function.Consumer<ConsumerRecord<String, byte[]>> each)
      throws ExecutionException, InterruptedException, TimeoutException {
    // The consumer's own endOffsets would stop short of such a transaction.
    var latest = partitions.stream().collect(Collectors.toMap(partition -> partition, partition -> OffsetSpec.latest()));
    var ends = admin.listOffsets(latest).all().get();
    Instant heard = Instant.now();
    while (partitions.stream().anyMatch(partition -> consumer.position(partition) < ends.get(partition).offset())) {
      var records = consumer.poll(Duration.ofMillis(100));
      records.forEach(each);
      if (!records.isEmpty()) {
        heard = Instant.now();
      } else if (Instant.now().isAfter(heard.plusSeconds(10))) {
        throw new TimeoutException("Kafka sends nothing");
      }
    }
  }
}
