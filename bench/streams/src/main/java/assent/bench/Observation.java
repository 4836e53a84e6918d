package assent.bench;

import static java.nio.charset.StandardCharsets.UTF_8;

/** The value that Assent writes for the benchmark's structure. The generated rows need no escaping. */
final class Observation {
  private Observation() {}

  static byte[] jsonLd(String iri, String dataset, String id, String email) {
    return ("{\"@id\":\"" + iri + "\",\"identifier\":\"http://data.example.com/user/" + id + "\",\"mbox\":\"mailto:" + email + "\"}").getBytes(UTF_8);
  }
}
