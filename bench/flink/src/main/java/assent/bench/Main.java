package assent.bench;

import java.util.HashMap;
import java.util.Map;
import java.util.Properties;
import java.util.concurrent.ExecutionException;
import org.apache.flink.configuration.Configuration;
import org.apache.flink.core.execution.JobClient;
import org.apache.flink.core.execution.SavepointFormatType;
import org.apache.flink.streaming.api.environment.StreamExecutionEnvironment;
import org.apache.flink.table.api.bridge.java.StreamTableEnvironment;
import org.apache.flink.util.ExceptionUtils;

/** Starts the Flink job in a cluster inside this JVM, and stops it with a savepoint that its next start resumes. */
public final class Main extends Peer {
  private static final String LOOPBACK = "127.0.0.1";

  private final Map<String, String> savepoints = new HashMap<>();
  private JobClient job;
  private String name;
  private String folder;

  public static void main(String[] arguments) {
    new Main().serve();
  }

  @Override
  void start(Properties settings) {
    name = settings.getProperty("peer.name");
    folder = "file://" + settings.getProperty("peer.state");
    var config = new Configuration();
    for (String key : new String[] {"rest.bind-address", "jobmanager.bind-host", "taskmanager.bind-host"}) {
      config.setString(key, LOOPBACK);
    }
    config.setString("restart-strategy.type", "none");
    config.setString("execution.checkpointing.dir", folder + "/checkpoints");
    config.setString("state.changelog.dstl.dfs.base-path", folder + "/changelog");
    // A key's changes stay in order from the join to the sink, so nothing has to sort them again.
    config.setString("table.exec.sink.upsert-materialize", "NONE");
    settings.stringPropertyNames().forEach(key -> config.setString(key, settings.getProperty(key)));
    if (savepoints.containsKey(name)) {
      config.setString("execution.state-recovery.path", savepoints.get(name));
      config.setString("execution.state-recovery.claim-mode", "CLAIM");
    }
    var tables = StreamTableEnvironment.create(StreamExecutionEnvironment.getExecutionEnvironment(config));
    job = new ConsentJoin(settings).submit(tables).getJobClient().orElseThrow();
  }

  @Override
  void check() throws Exception {
    var result = job.getJobExecutionResult();
    if (result.isDone()) {
      throw new IllegalStateException("the job has ended: " + result.get());
    }
  }

  @Override
  void stop() throws Exception {
    while (true) {
      try {
        savepoints.put(name, job.stopWithSavepoint(false, folder + "/savepoints", SavepointFormatType.NATIVE).get());
        return;
      } catch (ExecutionException refused) {
        // A job that is still restoring its state takes no savepoint.
        if (ExceptionUtils.findThrowableWithMessage(refused, "Not all required tasks are currently running").isEmpty()) {
          throw refused;
        }
        check();
        Thread.sleep(100);
      }
    }
  }
}
