import java.util.Map;
import org.apache.kafka.common.errors.PolicyViolationException;
import org.apache.kafka.server.policy.CreateTopicPolicy;

/** Makes one broker imitate several managed clusters. The start of a topic's name says which. */
public class ManagedPolicy implements CreateTopicPolicy {
    @Override
    public void validate(RequestMetadata request) {
        Map<String, String> settings = request.configs();
        switch (request.topic().split("-")[0]) {
            case "bounded" -> {
                atLeast(settings, "segment.bytes", 50L << 20);
                atLeast(settings, "max.compaction.lag.ms", 7 * 86_400_000L);
                forbid(settings, "min.cleanable.dirty.ratio");
            }
            case "lagless" -> forbid(settings, "max.compaction.lag.ms");
            case "uncompacted" -> {
                if ("compact".equals(settings.get("cleanup.policy"))) {
                    throw new PolicyViolationException("this plan has no compaction");
                }
            }
            default -> { }
        }
    }

    private static void atLeast(Map<String, String> settings, String key, long least) {
        if (settings.containsKey(key) && Long.parseLong(settings.get(key)) < least) {
            throw new PolicyViolationException("a value is too small");
        }
    }

    private static void forbid(Map<String, String> settings, String key) {
        if (settings.containsKey(key)) {
            throw new PolicyViolationException("a setting is not allowed");
        }
    }

    @Override
    public void configure(Map<String, ?> settings) { }

    @Override
    public void close() { }
}
