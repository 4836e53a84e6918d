package example;

import java.time.Instant;
import java.time.temporal.ChronoUnit;
import java.util.Map;
import java.util.UUID;
import org.apache.avro.Schema;
import org.apache.avro.generic.GenericData;
import org.apache.avro.generic.GenericRecordBuilder;
import org.apache.avro.message.BinaryMessageEncoder;
import org.apache.kafka.clients.producer.KafkaProducer;
import org.apache.kafka.clients.producer.ProducerRecord;
import org.apache.kafka.common.serialization.ByteBufferSerializer;
import org.apache.kafka.common.serialization.StringSerializer;

/**
 * Records one person's answer about the shop's newsletter, in single-object Avro, which needs no registry.
 * Arguments: BROKERS TOPIC_PREFIX SUBJECT STATUS.
 */
public final class ConsentProducer {
  public static void main(String[] arguments) throws Exception {
    String brokers = arguments[0], prefix = arguments[1], subject = arguments[2], status = arguments[3];
    Schema schema = new Schema.Parser().parse(ConsentProducer.class.getResourceAsStream("/consent-event.avsc"));
    var event = new GenericRecordBuilder(schema)
        .set("subject", subject)
        .set("status", new GenericData.EnumSymbol(schema.getField("status").schema(), status))
        .set("policy", "shop")
        .set("purpose", "newsletter")
        .set("registered_on", ChronoUnit.MICROS.between(Instant.EPOCH, Instant.now()))
        // Send the same id with a retry, and the retry cannot outvote a withdrawal that came in between.
        .set("event_id", UUID.randomUUID().toString())
        .build();
    var value = new BinaryMessageEncoder<>(GenericData.get(), schema).encode(event);

    Map<String, Object> settings = Map.of("bootstrap.servers", brokers);
    try (var producer = new KafkaProducer<>(settings, new StringSerializer(), new ByteBufferSerializer())) {
      // The key tells Assent whom to hold back if it cannot read the value.
      // Tell the person that it is done only once Kafka has it.
      producer.send(new ProducerRecord<>(prefix + ".consents", subject, value)).get();
    }
  }
}
