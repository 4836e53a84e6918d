package assent.bench;

import java.io.BufferedReader;
import java.io.File;
import java.io.InputStreamReader;
import java.time.Duration;
import java.util.Properties;
import java.util.concurrent.atomic.LongAdder;
import org.apache.avro.Schema;
import org.apache.kafka.streams.CloseOptions;
import org.apache.kafka.streams.KafkaStreams;
import org.apache.kafka.streams.StreamsConfig;

/**
 * Runs one Kafka Streams application after another in the same JVM, so that a warm-up counts.
 * It takes commands on standard input, and answers each with a line once it is done:
 *
 * <pre>
 * start KEY=VALUE...   the settings of Streams, and our own under "peer."
 * await COUNT          until this many records have been processed since the start
 * stop                 commit, flush the stores and leave the group
 * </pre>
 */
public final class Peer {
  private final LongAdder processed = new LongAdder();
  private final Schema schema;
  private KafkaStreams streams;

  private Peer(Schema schema) {
    this.schema = schema;
  }

  public static void main(String[] arguments) throws Exception {
    var peer = new Peer(new Schema.Parser().parse(new File(arguments[0])));
    var input = new BufferedReader(new InputStreamReader(System.in));
    try {
      for (String line; (line = input.readLine()) != null; ) {
        String[] words = line.split("\t");
        switch (words[0]) {
          case "start" -> peer.start(words);
          case "await" -> peer.await(Long.parseLong(words[1]));
          case "stop" -> peer.stop();
          default -> throw new IllegalArgumentException("unknown command " + words[0]);
        }
        System.out.println("{\"processed\": " + peer.processed.sum() + "}");
      }
    } catch (Exception failure) {
      failure.printStackTrace();
      System.exit(1);
    }
    System.exit(0);
  }

  private void start(String[] words) {
    var settings = new Properties();
    settings.put(StreamsConfig.PROCESSING_GUARANTEE_CONFIG, StreamsConfig.EXACTLY_ONCE_V2);
    settings.put(StreamsConfig.ROCKSDB_CONFIG_SETTER_CLASS_CONFIG, RocksDbTuning.class);
    for (int index = 1; index < words.length; index++) {
      String[] setting = words[index].split("=", 2);
      settings.put(setting[0], setting[1]);
    }
    processed.reset();
    streams = new KafkaStreams(new ConsentJoin(settings, schema, processed).topology(), settings);
    streams.start();
  }

  private void await(long count) throws InterruptedException {
    while (processed.sum() < count) {
      if (!streams.state().isRunningOrRebalancing()) {
        throw new IllegalStateException("Streams is " + streams.state());
      }
      Thread.sleep(10);
    }
  }

  private void stop() {
    var options = CloseOptions.groupMembershipOperation(CloseOptions.GroupMembershipOperation.LEAVE_GROUP);
    if (!streams.close(options.withTimeout(Duration.ofMinutes(10)))) {
      throw new IllegalStateException("Streams did not stop cleanly");
    }
  }
}
