package assent.bench;

import static java.util.stream.Collectors.joining;

import java.util.Properties;
import java.util.stream.Stream;
import org.apache.flink.table.api.TableEnvironment;
import org.apache.flink.table.api.TableResult;

/** The latest consent by event time, joined to the rows, in Flink SQL. */
final class ConsentJoin {
  private static final String CONSENTS = """
      CREATE TABLE consents (event BYTES) WITH (
        'connector' = 'kafka', 'topic' = '%s', 'format' = 'raw', 'scan.startup.mode' = 'earliest-offset', %s)""";

  private static final String CUSTOMERS = """
      CREATE TABLE customers (id STRING, email STRING, PRIMARY KEY (id) NOT ENFORCED) WITH (
        'connector' = 'upsert-kafka', 'topic' = '%s', %s)""";

  /** One sink for all datasets, so that a checkpoint commits one transaction. */
  private static final String DATASETS = """
      CREATE TABLE datasets (iri STRING, observation BYTES%s, PRIMARY KEY (iri) NOT ENFORCED) WITH (
        'connector' = 'upsert-kafka', 'topic' = '%s', 'sink.delivery-guarantee' = 'exactly-once',
        'sink.transactional-id-prefix' = '%s', 'sink.transaction-naming-strategy' = 'POOLING',
        'properties.transaction.timeout.ms' = '600000', %s)""";

  private static final String RAW = """
      'key.format' = 'raw', 'value.format' = 'raw', 'value.fields-include' = 'EXCEPT_KEY',""";

  /** Time and answer are one number, so the state is one MAX, and a no beats a yes of the same time. */
  private static final String JOIN = """
      INSERT INTO datasets
      SELECT CONCAT('urn:assent:dataset:', purpose, '#', id), json_ld(purpose, id, email)%s
      FROM (
        SELECT subject, purpose
        FROM consents, LATERAL TABLE(answers(event))
        GROUP BY subject, purpose
        HAVING MOD(MAX(registered_on * 2 + IF(is_yes, 0, 1)), 2) = 0)
      JOIN (SELECT id, counted(email) AS email FROM customers) ON subject = id""";

  private final Properties settings;

  ConsentJoin(Properties settings) {
    this.settings = settings;
  }

  TableResult submit(TableEnvironment tables) {
    String[] datasets = setting("datasets").split(",");
    String prefix = setting("dataset.prefix");
    String topics = Stream.of(datasets).map(dataset -> prefix + dataset).collect(joining(";"));
    tables.createTemporaryFunction("answers", new Functions.Answers(setting("schema"), datasets));
    tables.createTemporaryFunction("counted", Functions.Counted.class);
    tables.createTemporaryFunction("json_ld", Functions.JsonLd.class);
    tables.executeSql(CONSENTS.formatted(setting("consents"), client("consumer")));
    tables.executeSql(CUSTOMERS.formatted(setting("rows"), RAW + client("consumer")));
    // Only a sink with several topics has a column for them.
    boolean hasSeveral = datasets.length > 1;
    String column = hasSeveral ? ", topic STRING METADATA" : "";
    tables.executeSql(DATASETS.formatted(column, topics, setting("name"), RAW + client("producer")));
    return tables.executeSql(JOIN.formatted(hasSeveral ? ", CONCAT('%s', purpose)".formatted(prefix) : ""));
  }

  /** The options for one kind of Kafka client, from the settings that begin with its name. */
  private String client(String kind) {
    var own = settings.stringPropertyNames().stream()
        .filter(key -> key.startsWith(kind + "."))
        .map(key -> "'properties%s' = '%s'".formatted(key.substring(kind.length()), settings.getProperty(key)));
    var brokers = Stream.of("'properties.bootstrap.servers' = '%s'".formatted(setting("brokers")));
    return Stream.concat(brokers, own).collect(joining(", "));
  }

  private String setting(String name) {
    return settings.getProperty("peer." + name);
  }
}
