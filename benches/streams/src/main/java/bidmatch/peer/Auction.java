package bidmatch.peer;

import bidmatch.Bid;
import bidmatch.Closed;
import bidmatch.Decision;
import bidmatch.Edge;
import bidmatch.EventType;
import bidmatch.Open;
import bidmatch.Outcome;
import bidmatch.Payment;
import bidmatch.peer.Sample.Link;
import bidmatch.peer.Sample.Observation;
import bidmatch.peer.Sample.Prices;
import java.io.IOException;
import java.nio.ByteBuffer;
import java.nio.charset.StandardCharsets;
import java.security.MessageDigest;
import java.security.NoSuchAlgorithmException;
import java.util.Arrays;
import java.util.HashSet;
import java.util.HexFormat;
import java.util.Set;
import org.apache.avro.io.Decoder;

/** One open auction. It works on the heap, and journals each change so that it can be rebuilt. */
final class Auction {
  interface Events {
    void emit(EventType type, Long sequence, Object detail);
  }

  private static final int MAX_EDGES = 1_000;
  private static final int OPENED = 0;
  private static final int PRICED = 1;
  private static final int DECIDED = 2;
  private static final int MATCHED = 3;
  private static final int TURNED_AWAY = 4;

  private final Journal ledger;
  private final Journal observations;
  private final Events events;
  private final Set<String> bidders = new HashSet<>();
  private Terms terms;
  private boolean[] taken;

  /** The last bid that named each task, which finds a repeat without clearing anything. */
  private int[] namedBy;

  private int checked;
  private Sample sample;
  private Prices prices;
  private long sequence;
  private long spent;
  private long utility;
  private long matches;

  Auction(Journal ledger, Journal observations, Events events) {
    this.ledger = ledger;
    this.observations = observations;
    this.events = events;
  }

  void open(Terms checkedTerms) {
    adopt(checkedTerms);
    ledger.append(
        out -> {
          out.writeInt(OPENED);
          out.writeBytes(terms.open().toByteBuffer());
        });
    emit(EventType.opened, terms.opened());
    priceIfDue();
  }

  /** Rebuilds the auction from its journals, and says whether they hold one. */
  boolean load() {
    ledger.replay(this::replay);
    observations.replay(
        in -> {
          long cost = in.readLong();
          Link[] edges = new Link[in.readInt()];
          for (int rank = 0; rank < edges.length; rank++) {
            edges[rank] = new Link(in.readInt(), in.readLong());
          }
          sample.observe(cost, edges);
        });
    return terms != null;
  }

  void bid(Bid bid) {
    String bidder = bid.getBidderId();
    if (bidders.contains(bidder)) {
      turnAway(
          EventType.decision, new Decision(bidder, Outcome.duplicate, "already_bid", null, null));
      return;
    }
    Link[] edges;
    try {
      edges = check(bid);
    } catch (Fault fault) {
      turnAway(
          EventType.decision, new Decision(bidder, Outcome.rejected, fault.reason, null, null));
      return;
    }
    bidders.add(bidder);
    if (prices == null) {
      observe(bid.getCostMinor(), edges);
      pass(bidder, Outcome.sampled, "in_sample");
      priceIfDue();
    } else {
      decide(bid, edges);
    }
  }

  /** Answers a command that changes nothing but the sequence. */
  void turnAway(EventType type, Object detail) {
    ledger.append(out -> out.writeInt(TURNED_AWAY));
    emit(type, detail);
  }

  void close() {
    long bids = bidders.size();
    emit(EventType.closed, new Closed("requested", spent, Exact.units(utility), bids, matches));
    ledger.clear();
    observations.clear();
  }

  private Link[] check(Bid bid) {
    Fault.unless(Terms.isId(bid.getBidderId()), "invalid_bidder_id");
    Fault.unless(bid.getCostMinor() >= 0, "negative_cost");
    Fault.unless(bid.getCostMinor() <= Exact.LIMIT, "cost_too_large");
    Fault.unless(bid.getEdges().size() <= MAX_EDGES, "too_many_edges");
    Link[] edges = new Link[bid.getEdges().size()];
    int count = 0;
    checked++;
    for (Edge edge : bid.getEdges()) {
      Integer task = terms.tasks().get(edge.getTaskId());
      Fault.unless(task != null, "unknown_task");
      Fault.unless(namedBy[task] != checked, "repeated_task");
      namedBy[task] = checked;
      long millionths = Exact.millionths(edge.getUtility());
      if (millionths != 0) {
        Fault.unless(
            terms.utilityMin() <= millionths && millionths <= terms.utilityMax(),
            "utility_out_of_range");
        edges[count++] = new Link(task, millionths);
      }
    }
    Fault.unless(bidders.size() < Terms.MAX_BIDS, "too_many_bids");
    return count == edges.length ? edges : Arrays.copyOf(edges, count);
  }

  private void observe(long cost, Link[] edges) {
    Observation kept = sample.observe(cost, edges);
    if (kept != null) {
      observations.append(
          out -> {
            out.writeLong(cost);
            out.writeInt(kept.edges().length);
            for (Link edge : kept.edges()) {
              out.writeInt(edge.task());
              out.writeLong(edge.utility());
            }
          });
    }
  }

  private void decide(Bid bid, Link[] edges) {
    String bidder = bid.getBidderId();
    Link best = null;
    for (Link edge : edges) {
      if (edge.utility() >= prices.values()[edge.task()] && (best == null || beats(edge, best))) {
        best = edge;
      }
    }
    if (best == null) {
      pass(bidder, Outcome.unmatched, "no_eligible_edge");
      return;
    }
    Long cap = terms.open().getMaxPaymentMinor();
    long price = Math.min(prices.gamma().price(best.utility()), cap == null ? Long.MAX_VALUE : cap);
    if (taken[best.task()]) {
      pass(bidder, Outcome.unmatched, "task_taken");
    } else if (price > terms.open().getBudgetMinor() - spent) {
      pass(bidder, Outcome.unmatched, "over_budget");
    } else if (bid.getCostMinor() > price) {
      pass(bidder, Outcome.unmatched, "cost_above_price");
    } else {
      pay(bidder, best, price);
    }
  }

  private boolean beats(Link edge, Link other) {
    if (edge.utility() != other.utility()) {
      return edge.utility() > other.utility();
    }
    boolean alike = taken[edge.task()] == taken[other.task()];
    return alike ? edge.task() < other.task() : taken[other.task()];
  }

  private void pass(String bidder, Outcome outcome, String reason) {
    ledger.append(
        out -> {
          out.writeInt(DECIDED);
          out.writeString(bidder);
        });
    emit(EventType.decision, new Decision(bidder, outcome, reason, null, null));
  }

  private void pay(String bidder, Link edge, long amount) {
    book(edge, amount);
    ledger.append(
        out -> {
          out.writeInt(MATCHED);
          out.writeString(bidder);
          out.writeInt(edge.task());
          out.writeLong(edge.utility());
          out.writeLong(amount);
        });
    Open open = terms.open();
    String task = open.getTasks().get(edge.task());
    double units = Exact.units(edge.utility());
    emit(
        EventType.decision,
        new Decision(bidder, Outcome.matched, "cost_within_price", task, units));
    String id = paymentId(open.getAuctionId(), bidder);
    emit(EventType.payment, new Payment(id, bidder, task, amount, open.getCurrency()));
  }

  private void priceIfDue() {
    if (bidders.size() < terms.sampleSize()) {
      return;
    }
    prices = sample.threshold();
    sample = null;
    observations.clear();
    ledger.append(
        out -> {
          out.writeInt(PRICED);
          out.writeLong(prices.gamma().minor());
          out.writeLong(prices.gamma().millionths());
          for (long value : prices.values()) {
            out.writeLong(value);
          }
        });
    long valued = Arrays.stream(prices.values()).filter(value -> value > 0).count();
    emit(EventType.priced, prices.gamma().describe(bidders.size(), valued));
  }

  private void replay(Decoder in) throws IOException {
    sequence++;
    switch (in.readInt()) {
      case OPENED -> adopt(Terms.of(Open.fromByteBuffer(in.readBytes(null))));
      case PRICED -> {
        prices = new Prices(new Gamma(in.readLong(), in.readLong()), new long[taken.length]);
        for (int task = 0; task < taken.length; task++) {
          prices.values()[task] = in.readLong();
        }
        sample = null;
      }
      case DECIDED -> bidders.add(in.readString());
      case MATCHED -> {
        bidders.add(in.readString());
        book(new Link(in.readInt(), in.readLong()), in.readLong());
        sequence++;
      }
      case TURNED_AWAY -> {}
      default -> throw new IOException("a ledger holds an entry of no known kind");
    }
  }

  private void adopt(Terms checkedTerms) {
    terms = checkedTerms;
    taken = new boolean[terms.tasks().size()];
    namedBy = new int[taken.length];
    long budget = terms.open().getBudgetMinor();
    sample = new Sample(Exact.scale(budget, terms.utilityMin(), terms.utilityMax()), taken.length);
  }

  private void book(Link edge, long amount) {
    taken[edge.task()] = true;
    spent += amount;
    utility += edge.utility();
    matches++;
  }

  private void emit(EventType type, Object detail) {
    events.emit(type, sequence++, detail);
  }

  private static String paymentId(String auctionId, String bidderId) {
    MessageDigest digest;
    try {
      digest = MessageDigest.getInstance("SHA-256");
    } catch (NoSuchAlgorithmException error) {
      throw new AssertionError("every Java platform has SHA-256", error);
    }
    byte[] auction = auctionId.getBytes(StandardCharsets.UTF_8);
    digest.update(ByteBuffer.allocate(Long.BYTES).putLong(auction.length).array());
    digest.update(auction);
    return HexFormat.of()
        .formatHex(digest.digest(bidderId.getBytes(StandardCharsets.UTF_8)), 0, 16);
  }
}
