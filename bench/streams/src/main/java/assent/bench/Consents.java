package assent.bench;

import java.nio.ByteBuffer;
import java.util.Arrays;

/** One person's latest event for each purpose, packed into one store value: an event costs one read. */
final class Consents {
  /** Stands for the purpose in a withdrawal that names none. */
  static final byte EVERY_PURPOSE = -1;
  /** The end of a no. Of two events at the same time the one that ends first wins, so a no beats a yes. */
  static final long NO = Long.MIN_VALUE;
  static final byte[] NONE = {};

  private static final int TIME = 1;
  private static final int END = TIME + Long.BYTES;
  private static final int ENTRY = END + Long.BYTES;

  private Consents() {}

  /** Returns the same array where a later event is known already. */
  static byte[] with(byte[] packed, byte purpose, long time, long end) {
    int place = find(packed, purpose);
    if (place < packed.length) {
      var known = ByteBuffer.wrap(packed);
      long knownTime = known.getLong(place + TIME);
      if (knownTime > time || knownTime == time && known.getLong(place + END) <= end) {
        return packed;
      }
    }
    byte[] changed = Arrays.copyOf(packed, Math.max(packed.length, place + ENTRY));
    ByteBuffer.wrap(changed).put(place, purpose).putLong(place + TIME, time).putLong(place + END, end);
    return changed;
  }

  static boolean allow(byte[] packed, byte purpose, long now) {
    int own = find(packed, purpose);
    if (own == packed.length) {
      return false;
    }
    int general = find(packed, EVERY_PURPOSE);
    var known = ByteBuffer.wrap(packed);
    return known.getLong(own + END) > now
        && (general == packed.length || known.getLong(general + TIME) < known.getLong(own + TIME));
  }

  private static int find(byte[] packed, byte purpose) {
    int place = 0;
    while (place < packed.length && packed[place] != purpose) {
      place += ENTRY;
    }
    return place;
  }
}
