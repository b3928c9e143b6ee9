package bidmatch.peer;

import java.io.IOException;
import java.io.UncheckedIOException;
import java.nio.ByteBuffer;
import java.nio.charset.StandardCharsets;
import java.util.Arrays;
import org.apache.avro.io.BinaryDecoder;
import org.apache.avro.io.Decoder;
import org.apache.avro.io.DecoderFactory;
import org.apache.kafka.common.utils.Bytes;
import org.apache.kafka.streams.state.KeyValueStore;

/**
 * An append-only run of entries, kept in the logged store as small numbered pages.
 *
 * <p>An append rewrites only the last page, and the store's cache merges the rewrites of one
 * transaction. So a backlog costs a changelog record for every few dozen bids, a close deletes as
 * few, and a restore reads as few.
 */
final class Journal {
  interface Reading {
    void entry(Decoder in) throws IOException;
  }

  private static final int PAGE_BYTES = 512;
  private static final byte[] EMPTY = {};

  private final KeyValueStore<Bytes, byte[]> store;
  private final Scratch scratch;
  private final byte[] name;
  private int pages;
  private Bytes lastKey;
  private byte[] last = EMPTY;

  Journal(KeyValueStore<Bytes, byte[]> store, Scratch scratch, char kind, String auctionId) {
    this.store = store;
    this.scratch = scratch;
    this.name = (kind + auctionId).getBytes(StandardCharsets.UTF_8);
  }

  boolean isStored() {
    return store.get(key(0)) != null;
  }

  void append(Scratch.Writing writing) {
    byte[] entry = scratch.encode(writing);
    if (lastKey == null || last.length >= PAGE_BYTES) {
      lastKey = key(pages++);
      last = EMPTY;
    }
    int used = last.length;
    last = Arrays.copyOf(last, used + entry.length);
    System.arraycopy(entry, 0, last, used, entry.length);
    store.put(lastKey, last);
  }

  /** Reads every stored entry. Later appends go to a new page. */
  void replay(Reading reading) {
    try {
      for (byte[] page; (page = store.get(key(pages))) != null; pages++) {
        BinaryDecoder in = DecoderFactory.get().binaryDecoder(page, null);
        while (!in.isEnd()) {
          reading.entry(in);
        }
      }
    } catch (IOException error) {
      throw new UncheckedIOException(error);
    }
  }

  void clear() {
    while (pages > 0) {
      // Unlike delete, this does not read the old value first.
      store.put(key(--pages), null);
    }
    lastKey = null;
  }

  private Bytes key(int page) {
    return Bytes.wrap(ByteBuffer.allocate(name.length + 4).put(name).putInt(page).array());
  }
}
