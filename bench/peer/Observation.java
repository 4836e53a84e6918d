package assent.bench;

import static java.nio.charset.StandardCharsets.UTF_8;

/** The value that Assent writes for the benchmark's structure. The generated rows need no escaping. */
final class Observation {
  private static final String CONTEXT =
      "{\"@vocab\":\"http://purl.org/linked-data/cube#\",\"dataSet\":{\"@type\":\"@id\"},"
          + "\"identifier\":{\"@id\":\"http://purl.org/dc/terms/identifier\",\"@type\":\"@id\"},"
          + "\"mbox\":{\"@id\":\"http://xmlns.com/foaf/0.1/mbox\",\"@type\":\"@id\"}}";

  private Observation() {}

  static byte[] jsonLd(String iri, String dataset, String id, String email) {
    String json = "{\"@context\":" + CONTEXT + ",\"@id\":\"" + iri + "\",\"@type\":\"Observation\""
        + ",\"dataSet\":\"urn:assent:dataset:" + dataset + "\""
        + ",\"identifier\":\"http://data.example.com/user/" + id + "\",\"mbox\":\"mailto:" + email + "\"}";
    return json.getBytes(UTF_8);
  }
}
