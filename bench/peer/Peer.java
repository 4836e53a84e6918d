package assent.bench;

import java.io.BufferedReader;
import java.io.InputStreamReader;
import java.util.Properties;
import java.util.concurrent.atomic.LongAdder;

/**
 * Runs one application after another in the same JVM, so that a warm-up counts.
 * It takes commands on standard input, and answers each with a line once it is done:
 *
 * <pre>
 * start KEY=VALUE...   the settings of the system, and our own under "peer."
 * await COUNT          until this many records have been processed since the start
 * stop                 commit, make the state durable, and end the application
 * </pre>
 */
abstract class Peer {
  static final LongAdder PROCESSED = new LongAdder();

  abstract void start(Properties settings) throws Exception;

  /** Throws if the application has failed. */
  abstract void check() throws Exception;

  abstract void stop() throws Exception;

  final void serve() {
    var input = new BufferedReader(new InputStreamReader(System.in));
    try {
      for (String line; (line = input.readLine()) != null; ) {
        String[] words = line.split("\t");
        switch (words[0]) {
          case "start" -> {
            PROCESSED.reset();
            start(settings(words));
          }
          case "await" -> await(Long.parseLong(words[1]));
          case "stop" -> stop();
          default -> throw new IllegalArgumentException("unknown command " + words[0]);
        }
        System.out.println("{\"processed\": " + PROCESSED.sum() + "}");
      }
    } catch (Throwable failure) {
      failure.printStackTrace();
      // The harness shows the log's end.
      for (Throwable cause = failure; cause != null; cause = cause.getCause()) {
        System.err.println(cause);
      }
      System.exit(1);
    }
    System.exit(0);
  }

  private static Properties settings(String[] words) {
    var settings = new Properties();
    for (int index = 1; index < words.length; index++) {
      String[] setting = words[index].split("=", 2);
      settings.put(setting[0], setting[1]);
    }
    return settings;
  }

  private void await(long count) throws Exception {
    while (PROCESSED.sum() < count) {
      check();
      Thread.sleep(10);
    }
  }
}
