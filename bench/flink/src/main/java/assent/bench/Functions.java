package assent.bench;

import java.io.File;
import java.io.IOException;
import org.apache.avro.Schema;
import org.apache.avro.generic.GenericData;
import org.apache.avro.generic.GenericRecord;
import org.apache.avro.message.BinaryMessageDecoder;
import org.apache.flink.table.annotation.DataTypeHint;
import org.apache.flink.table.annotation.FunctionHint;
import org.apache.flink.table.functions.FunctionContext;
import org.apache.flink.table.functions.ScalarFunction;
import org.apache.flink.table.functions.TableFunction;
import org.apache.flink.types.Row;

/** What the query needs beside SQL's own functions. */
public final class Functions {
  private Functions() {}

  /**
   * An event's answer for each purpose that has a dataset and that it is about.
   * It decodes too, since Flink's Avro formats do not read the single-object encoding.
   */
  @FunctionHint(output = @DataTypeHint("ROW<subject STRING, purpose STRING, registered_on BIGINT, is_yes BOOLEAN>"))
  public static final class Answers extends TableFunction<Row> {
    private final String schemaFile;
    private final String[] purposes;
    private transient BinaryMessageDecoder<GenericRecord> decoder;
    private transient GenericRecord event;

    Answers(String schemaFile, String[] purposes) {
      this.schemaFile = schemaFile;
      this.purposes = purposes;
    }

    @Override
    public void open(FunctionContext context) throws IOException {
      var schema = new Schema.Parser().parse(new File(schemaFile));
      decoder = new BinaryMessageDecoder<>(new GenericData().setFastReaderEnabled(true), schema);
    }

    public void eval(byte[] value) throws IOException {
      event = decoder.decode(value, event);
      Object about = event.get("purpose");
      for (String purpose : purposes) {
        if (about == null || purpose.equals(about.toString())) {
          collect(Row.of(event.get("subject").toString(), purpose, event.get("registered_on"), isYes()));
        }
      }
      Peer.PROCESSED.increment();
    }

    private boolean isYes() {
      Long end = (Long) event.get("valid_until");
      return event.get("status").toString().equals("GIVEN") && (end == null || end > System.currentTimeMillis() * 1000);
    }
  }

  /** Tells the harness that a row has been read. */
  public static final class Counted extends ScalarFunction {
    public String eval(String value) {
      Peer.PROCESSED.increment();
      return value;
    }
  }

  public static final class JsonLd extends ScalarFunction {
    public byte[] eval(String dataset, String id, String email) {
      return Observation.jsonLd("urn:assent:dataset:" + dataset + "#" + id, dataset, id, email);
    }
  }
}
