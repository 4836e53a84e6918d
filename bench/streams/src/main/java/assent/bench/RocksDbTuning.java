package assent.bench;

import java.util.Map;
import org.apache.kafka.streams.state.RocksDBConfigSetter;
import org.rocksdb.BlockBasedTableConfig;
import org.rocksdb.Cache;
import org.rocksdb.LRUCache;
import org.rocksdb.Options;

/** One block cache for all stores, and write buffers of a set size. Streams' Bloom filters stay on. */
public final class RocksDbTuning implements RocksDBConfigSetter {
  private static Cache shared;

  @Override
  public void setConfig(String store, Options options, Map<String, Object> settings) {
    var table = (BlockBasedTableConfig) options.tableFormatConfig();
    table.setBlockCache(cache(megabytes(settings, "peer.block.cache.mb")));
    options.setTableFormatConfig(table);
    options.setWriteBufferSize(megabytes(settings, "peer.write.buffer.mb"));
    options.setMaxWriteBufferNumber(2);
    // Every event begins with a read, which a filter spares the search of the write buffer.
    options.setMemtablePrefixBloomSizeRatio(0.05);
    options.setMemtableWholeKeyFiltering(true);
  }

  @Override
  public void close(String store, Options options) {}

  private static synchronized Cache cache(long bytes) {
    if (shared == null) {
      shared = new LRUCache(bytes);
    }
    return shared;
  }

  private static long megabytes(Map<String, Object> settings, String name) {
    return Long.parseLong((String) settings.get(name)) << 20;
  }
}
