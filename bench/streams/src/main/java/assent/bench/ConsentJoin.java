package assent.bench;

import static java.nio.charset.StandardCharsets.UTF_8;

import java.io.IOException;
import java.io.UncheckedIOException;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Objects;
import java.util.Properties;
import java.util.concurrent.atomic.LongAdder;
import org.apache.avro.Schema;
import org.apache.avro.generic.GenericData;
import org.apache.avro.generic.GenericRecord;
import org.apache.avro.message.BinaryMessageDecoder;
import org.apache.avro.util.Utf8;
import org.apache.kafka.common.serialization.Serdes;
import org.apache.kafka.streams.Topology;
import org.apache.kafka.streams.processor.api.Processor;
import org.apache.kafka.streams.processor.api.ProcessorContext;
import org.apache.kafka.streams.processor.api.Record;
import org.apache.kafka.streams.state.KeyValueStore;
import org.apache.kafka.streams.state.Stores;

/**
 * The latest consent by event time, joined to the rows. Both topics are keyed by person, so nothing
 * is repartitioned. It uses the Processor API because the DSL's table join would look up and write
 * once for every dataset on every event, whether or not the answer changed.
 */
final class ConsentJoin {
  private record Dataset(String name, byte purpose) {}

  private final Properties settings;
  private final Schema schema;
  private final LongAdder processed;
  private final Map<Utf8, Byte> purposes = new HashMap<>();
  private final List<Dataset> datasets = new ArrayList<>();

  ConsentJoin(Properties settings, Schema schema, LongAdder processed) {
    this.settings = settings;
    this.schema = schema;
    this.processed = processed;
    for (String purpose : setting("purposes").split(",")) {
      if (List.of(setting("datasets").split(",")).contains(purpose)) {
        datasets.add(new Dataset(purpose, (byte) purposes.size()));
      }
      purposes.put(new Utf8(purpose), (byte) purposes.size());
    }
  }

  Topology topology() {
    var bytes = Serdes.ByteArray();
    var topology = new Topology()
        .addSource("consents", bytes.deserializer(), bytes.deserializer(), setting("consents"))
        .addSource("rows", bytes.deserializer(), bytes.deserializer(), setting("rows"))
        .addProcessor("on-consent", OnConsent::new, "consents")
        .addProcessor("on-row", OnRow::new, "rows");
    for (String name : List.of("latest", "table")) {
      var store = Stores.keyValueStoreBuilder(Stores.persistentKeyValueStore(name), bytes, bytes);
      topology.addStateStore(setting("cached").equals("true") ? store.withCachingEnabled() : store, "on-consent", "on-row");
    }
    for (Dataset dataset : datasets) {
      String topic = setting("dataset.prefix") + dataset.name;
      topology.addSink(topic, topic, bytes.serializer(), bytes.serializer(), "on-consent", "on-row");
    }
    return topology;
  }

  private String setting(String name) {
    return settings.getProperty("peer." + name);
  }

  private abstract class Side implements Processor<byte[], byte[], byte[], byte[]> {
    private final Map<Dataset, String> sinks = new HashMap<>();
    ProcessorContext<byte[], byte[]> context;
    KeyValueStore<byte[], byte[]> latest;
    KeyValueStore<byte[], byte[]> table;

    @Override
    public void init(ProcessorContext<byte[], byte[]> context) {
      this.context = context;
      latest = context.getStateStore("latest");
      table = context.getStateStore("table");
      datasets.forEach(dataset -> sinks.put(dataset, setting("dataset.prefix") + dataset.name));
    }

    byte[] consentsOf(byte[] person) {
      return Objects.requireNonNullElse(latest.get(person), Consents.NONE);
    }

    /** Writes the observation as Assent does, or a tombstone where `email` is null. */
    void publish(Dataset dataset, Record<byte[], byte[]> cause, byte[] email) {
      String id = new String(cause.key(), UTF_8);
      String iri = "urn:assent:dataset:" + dataset.name + "#" + id;
      byte[] value = email == null ? null : Observation.jsonLd(iri, dataset.name, id, new String(email, UTF_8));
      context.forward(new Record<>(iri.getBytes(UTF_8), value, cause.timestamp()), sinks.get(dataset));
    }
  }

  private final class OnConsent extends Side {
    private final BinaryMessageDecoder<GenericRecord> decoder =
        new BinaryMessageDecoder<>(new GenericData().setFastReaderEnabled(true), schema);
    private final int status = schema.getField("status").pos();
    private final int purpose = schema.getField("purpose").pos();
    private final int registeredOn = schema.getField("registered_on").pos();
    private final int validUntil = schema.getField("valid_until").pos();
    private GenericRecord event;

    @Override
    public void process(Record<byte[], byte[]> record) {
      try {
        event = decoder.decode(record.value(), event);
      } catch (IOException unreadable) {
        throw new UncheckedIOException(unreadable);
      }
      byte[] before = consentsOf(record.key());
      byte[] after = Consents.with(before, purposeOfEvent(), (Long) event.get(registeredOn), endOfEvent());
      if (after != before) {
        latest.put(record.key(), after);
        long now = context.currentSystemTimeMs() * 1000;
        for (Dataset dataset : datasets) {
          boolean allowed = Consents.allow(after, dataset.purpose, now);
          if (allowed != Consents.allow(before, dataset.purpose, now)) {
            byte[] email = table.get(record.key());
            if (email != null) {
              publish(dataset, record, allowed ? email : null);
            }
          }
        }
      }
      processed.increment();
    }

    private byte purposeOfEvent() {
      return event.get(purpose) == null ? Consents.EVERY_PURPOSE : purposes.get((Utf8) event.get(purpose));
    }

    private long endOfEvent() {
      if (!event.get(status).toString().equals("GIVEN")) {
        return Consents.NO;
      }
      return event.get(validUntil) == null ? Long.MAX_VALUE : (Long) event.get(validUntil);
    }
  }

  private final class OnRow extends Side {
    @Override
    public void process(Record<byte[], byte[]> row) {
      table.put(row.key(), row.value());
      byte[] consents = consentsOf(row.key());
      for (Dataset dataset : datasets) {
        if (Consents.allow(consents, dataset.purpose, context.currentSystemTimeMs() * 1000)) {
          publish(dataset, row, row.value());
        }
      }
      processed.increment();
    }
  }
}
