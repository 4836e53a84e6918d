package example;

import com.fasterxml.jackson.databind.JsonNode;
import com.fasterxml.jackson.databind.ObjectMapper;
import java.io.IOException;
import java.time.Duration;
import java.time.Instant;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.concurrent.ExecutionException;
import java.util.concurrent.TimeoutException;
import org.apache.avro.Schema;
import org.apache.avro.generic.GenericData;
import org.apache.avro.generic.GenericRecord;
import org.apache.avro.message.BinaryMessageDecoder;
import org.apache.kafka.clients.admin.Admin;

/**
 * Follows an Avro dataset, and prints its addresses whenever they change or may no longer be used.
 * Arguments: BROKERS TOPIC_PREFIX DATASET MAX_AGE_SECONDS.
 */
public final class DatasetConsumer {
  /** Kafka orders records only within a partition, so a tombstone applies only to its own. */
  private record Place(int partition, String key) {}

  private final String name;
  private final TopicReader manifestReader;
  private final TopicReader rowReader;
  private final BinaryMessageDecoder<GenericRecord> decoder;
  private final ObjectMapper json = new ObjectMapper();
  private final Map<String, byte[]> manifests = new HashMap<>();
  private final Map<Place, byte[]> rows = new HashMap<>();

  DatasetConsumer(String brokers, String prefix, String name) throws IOException {
    var admin = Admin.create(Map.of("bootstrap.servers", brokers, "request.timeout.ms", 10_000, "default.api.timeout.ms", 10_000));
    this.name = name;
    manifestReader = new TopicReader(admin, brokers, prefix + ".manifests");
    rowReader = new TopicReader(admin, brokers, prefix + ".dataset." + name);
    Schema schema = new Schema.Parser().parse(getClass().getResourceAsStream("/newsletter.avsc"));
    decoder = new BinaryMessageDecoder<>(GenericData.get(), schema);
  }

  /** The observations, unless they may not be used. Ask again before every use. */
  Optional<List<GenericRecord>> current(Duration maxAge) throws IOException, InterruptedException {
    try {
      // Manifests first: the rows that are read next are then at least as new as they say.
      manifestReader.news(record -> manifests.put(record.key(), record.value()));
      rowReader.news(record -> {
        var place = new Place(record.partition(), record.key());
        if (record.value() == null) {
          rows.remove(place);
        } else {
          rows.put(place, record.value());
        }
      });
    } catch (ExecutionException | TimeoutException failure) {
      System.err.println(failure);
      return Optional.empty();
    }
    for (var partition : rowReader.partitions) {
      byte[] manifest = manifests.get(name + "/" + partition.partition());
      if (manifest == null || !isUsable(json.readTree(manifest), maxAge)) {
        return Optional.empty();
      }
    }
    var observations = new ArrayList<GenericRecord>();
    for (byte[] row : rows.values()) {
      observations.add(decoder.decode(row));
    }
    return Optional.of(observations);
  }

  /** A stopped Assent leaves READY behind, and withdrawals pile up unseen. Only the time shows it. */
  private static boolean isUsable(JsonNode manifest, Duration maxAge) {
    return manifest.get("state").asText().equals("READY")
        && manifest.hasNonNull("fresh_as_of")
        && Instant.parse(manifest.get("fresh_as_of").asText()).plus(maxAge).isAfter(Instant.now());
  }

  public static void main(String[] arguments) throws Exception {
    var dataset = new DatasetConsumer(arguments[0], arguments[1], arguments[2]);
    var maxAge = Duration.ofSeconds(Long.parseLong(arguments[3]));
    for (String shown = null; ; Thread.sleep(500)) {
      String line = dataset.current(maxAge)
          .map(rows -> rows.stream().map(row -> " " + row.get("mbox")).sorted().reduce("use", String::concat))
          .orElse("do not use");
      if (!line.equals(shown)) {
        System.out.println(line);
        shown = line;
      }
    }
  }
}
