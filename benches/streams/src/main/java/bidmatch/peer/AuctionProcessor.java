package bidmatch.peer;

import bidmatch.Bid;
import bidmatch.Close;
import bidmatch.Command;
import bidmatch.Decision;
import bidmatch.Event;
import bidmatch.EventType;
import bidmatch.Open;
import bidmatch.Outcome;
import bidmatch.Position;
import bidmatch.Refused;
import java.time.Duration;
import java.util.HashMap;
import java.util.Map;
import org.apache.kafka.common.utils.Bytes;
import org.apache.kafka.streams.processor.PunctuationType;
import org.apache.kafka.streams.processor.api.Processor;
import org.apache.kafka.streams.processor.api.ProcessorContext;
import org.apache.kafka.streams.processor.api.Record;
import org.apache.kafka.streams.processor.api.RecordMetadata;
import org.apache.kafka.streams.state.KeyValueStore;

/**
 * One partition's auctions.
 *
 * <p>An auction is read from the store when first named, and then stays on the heap. That is safe
 * under exactly-once because Streams closes a task whose transaction fails.
 */
final class AuctionProcessor implements Processor<String, Command, String, Event> {
  private static final char LEDGER = 'l';
  private static final char OBSERVATIONS = 'o';
  private static final char MARKER = 'm';
  private static final Duration IDLE = Duration.ofMillis(20);

  /** Shared by a thread's tasks, because they commit together. */
  private static final ThreadLocal<Activity> ACTIVITY = ThreadLocal.withInitial(Activity::new);

  private static final class Activity {
    long lastRecordMs;
    boolean uncommitted;
  }

  private final Map<String, Auction> open = new HashMap<>();
  private final Scratch scratch = new Scratch();
  private ProcessorContext<String, Event> context;
  private KeyValueStore<Bytes, byte[]> store;
  private Record<String, Command> current;

  @Override
  public void init(ProcessorContext<String, Event> taskContext) {
    context = taskContext;
    store = context.getStateStore(Peer.STORE);
    open.clear();
    context.schedule(IDLE, PunctuationType.WALL_CLOCK_TIME, this::commitIfIdle);
  }

  @Override
  public void process(Record<String, Command> record) {
    current = record;
    Activity activity = ACTIVITY.get();
    activity.lastRecordMs = context.currentSystemTimeMs();
    activity.uncommitted = true;

    Auction auction = find(record.key());
    Object command = record.value().getCommand();
    try {
      if (command instanceof Bid bid) {
        bid(auction, bid);
      } else if (command instanceof Open opening) {
        open(auction, opening);
      } else {
        close(auction);
      }
    } catch (Fault fault) {
      String name = command instanceof Close ? "close" : "open";
      Refused refused = new Refused(name, fault.reason, fault.getMessage());
      if (auction == null) {
        emit(EventType.refused, null, refused);
      } else {
        auction.turnAway(EventType.refused, refused);
      }
    }
  }

  /** So that the end of a backlog does not wait out a long commit interval. */
  private void commitIfIdle(long nowMs) {
    Activity activity = ACTIVITY.get();
    if (activity.uncommitted && nowMs - activity.lastRecordMs >= IDLE.toMillis()) {
      activity.uncommitted = false;
      context.commit();
    }
  }

  private void bid(Auction auction, Bid bid) {
    if (auction != null) {
      auction.bid(bid);
      return;
    }
    String reason = journal(MARKER).isStored() ? "auction_closed" : "unknown_auction";
    Decision decision = new Decision(bid.getBidderId(), Outcome.rejected, reason, null, null);
    emit(EventType.decision, null, decision);
  }

  private void open(Auction existing, Open opening) {
    Fault.unless(existing == null, "already_open", "this auction is open; use a new id");
    Fault.unless(!journal(MARKER).isStored(), "already_closed", "an id opens once; use a new one");
    Auction auction = blank();
    auction.open(Terms.of(opening));
    open.put(current.key(), auction);
  }

  private void close(Auction auction) {
    Journal marker = journal(MARKER);
    Fault.unless(!marker.isStored(), "already_closed", "this auction has already closed");
    Fault.unless(auction != null, "unknown_auction", "no auction has this id");
    auction.close();
    open.remove(current.key());
    marker.append(out -> out.writeLong(current.timestamp()));
  }

  private Auction find(String id) {
    Auction auction = open.get(id);
    if (auction == null) {
      auction = blank();
      if (!auction.load()) {
        return null;
      }
      open.put(id, auction);
    }
    return auction;
  }

  private Auction blank() {
    return new Auction(journal(LEDGER), journal(OBSERVATIONS), this::emit);
  }

  private Journal journal(char kind) {
    return new Journal(store, scratch, kind, current.key());
  }

  private void emit(EventType type, Long sequence, Object detail) {
    RecordMetadata source = context.recordMetadata().orElseThrow();
    Position input = new Position(source.topic(), source.partition(), source.offset());
    Event event = new Event(type, current.key(), sequence, current.timestamp(), input, detail);
    context.forward(current.withValue(event));
  }
}
