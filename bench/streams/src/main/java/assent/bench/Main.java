package assent.bench;

import java.io.File;
import java.io.IOException;
import java.time.Duration;
import java.util.Properties;
import org.apache.avro.Schema;
import org.apache.kafka.streams.CloseOptions;
import org.apache.kafka.streams.KafkaStreams;
import org.apache.kafka.streams.StreamsConfig;

/** Starts and stops the Kafka Streams application. */
public final class Main extends Peer {
  private KafkaStreams streams;

  public static void main(String[] arguments) {
    new Main().serve();
  }

  @Override
  void start(Properties settings) throws IOException {
    settings.putIfAbsent(StreamsConfig.PROCESSING_GUARANTEE_CONFIG, StreamsConfig.EXACTLY_ONCE_V2);
    settings.putIfAbsent(StreamsConfig.ROCKSDB_CONFIG_SETTER_CLASS_CONFIG, RocksDbTuning.class);
    settings.putIfAbsent(StreamsConfig.ENABLE_METRICS_PUSH_CONFIG, "false");
    settings.put(StreamsConfig.APPLICATION_ID_CONFIG, settings.get("peer.name"));
    settings.put(StreamsConfig.BOOTSTRAP_SERVERS_CONFIG, settings.get("peer.brokers"));
    settings.put(StreamsConfig.STATE_DIR_CONFIG, settings.get("peer.state"));
    var schema = new Schema.Parser().parse(new File(settings.getProperty("peer.schema")));
    streams = new KafkaStreams(new ConsentJoin(settings, schema, PROCESSED).topology(), settings);
    streams.start();
  }

  @Override
  void check() {
    if (!streams.state().isRunningOrRebalancing()) {
      throw new IllegalStateException("Streams is " + streams.state());
    }
  }

  @Override
  void stop() {
    var options = CloseOptions.groupMembershipOperation(CloseOptions.GroupMembershipOperation.LEAVE_GROUP);
    if (!streams.close(options.withTimeout(Duration.ofMinutes(10)))) {
      throw new IllegalStateException("Streams did not stop cleanly");
    }
  }
}
