package bidmatch.peer;

import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;
import java.util.PriorityQueue;

/** The observed bids that can still matter, and THRESHOLD on them as one sweep. */
final class Sample {
  /** A task's number, and a utility in millionths. */
  record Link(int task, long utility) {}

  /** A bid, with its edges best first. */
  record Observation(long cost, Link[] edges) {}

  /** γ, and the value of each task, which is 0 if it has none. */
  record Prices(Gamma gamma, long[] values) {}

  /** A bidder's edge of some rank, ordered by cost / utility. */
  private record Proposal(long cost, long utility, int task, int bidder, int rank)
      implements Comparable<Proposal> {
    @Override
    public int compareTo(Proposal other) {
      return Exact.compareProducts(cost, other.utility, other.cost, utility);
    }

    boolean beats(Proposal other) {
      return other == null
          || utility > other.utility
          || (utility == other.utility && bidder < other.bidder);
    }
  }

  private record Undo(int task, Proposal holder) {}

  private static final int FIRST_PRUNE = 32;

  private final long budget;
  private final int tasks;
  private List<Observation> bids = new ArrayList<>();
  private Gamma ceiling;
  private int pruneAt = FIRST_PRUNE;

  Sample(long budget, int tasks) {
    this.budget = budget;
    this.tasks = tasks;
  }

  /**
   * Returns what was kept of a bid, or null. More bids only lower γ, so an edge above the γ of the
   * sample so far is neither held nor stored.
   */
  Observation observe(long cost, Link[] edges) {
    Observation kept = withinCeiling(cost, edges);
    if (kept == null) {
      return null;
    }
    Arrays.sort(
        kept.edges,
        (a, b) -> a.utility != b.utility ? Long.compare(b.utility, a.utility) : a.task - b.task);
    if (bids.size() >= pruneAt) {
      prune();
    }
    bids.add(kept);
    return kept;
  }

  /** GREEDY as deferred acceptance, with γ rising until the budget breaks. */
  Prices threshold() {
    PriorityQueue<Proposal> waiting = new PriorityQueue<>(bids.size() + 1);
    for (int bidder = 0; bidder < bids.size(); bidder++) {
      propose(waiting, bidder, 0);
    }
    Proposal[] held = new Proposal[tasks];
    List<Undo> undo = new ArrayList<>();
    long total = 0;
    while (!waiting.isEmpty()) {
      Proposal level = waiting.peek();
      long totalBefore = total;
      undo.clear();
      // Edges of equal ratio enter together, with all that they displace.
      while (!waiting.isEmpty() && waiting.peek().compareTo(level) <= 0) {
        Proposal proposal = waiting.poll();
        Proposal loser = proposal;
        if (proposal.beats(held[proposal.task])) {
          loser = held[proposal.task];
          undo.add(new Undo(proposal.task, loser));
          held[proposal.task] = proposal;
          total += proposal.utility - (loser == null ? 0 : loser.utility);
        }
        if (loser != null) {
          propose(waiting, loser.bidder, loser.rank + 1);
        }
      }
      if (!new Gamma(budget, total).admits(level.cost, level.utility)) {
        for (int step = undo.size() - 1; step >= 0; step--) {
          held[undo.get(step).task] = undo.get(step).holder;
        }
        Gamma rate = new Gamma(budget, totalBefore);
        boolean reached = totalBefore == 0 || rate.admits(level.cost, level.utility);
        return prices(reached ? new Gamma(level.cost, level.utility) : rate, held);
      }
    }
    return prices(total == 0 ? Gamma.ZERO : new Gamma(budget, total), held);
  }

  private void propose(PriorityQueue<Proposal> waiting, int bidder, int rank) {
    Observation bid = bids.get(bidder);
    if (rank < bid.edges.length) {
      Link edge = bid.edges[rank];
      waiting.add(new Proposal(bid.cost, edge.utility, edge.task, bidder, rank));
    }
  }

  private static Prices prices(Gamma gamma, Proposal[] held) {
    long[] values = new long[held.length];
    Arrays.setAll(values, task -> held[task] == null ? 0 : held[task].utility);
    return new Prices(gamma, values);
  }

  private void prune() {
    ceiling = threshold().gamma;
    List<Observation> survivors = new ArrayList<>();
    for (Observation bid : bids) {
      Observation kept = withinCeiling(bid.cost, bid.edges);
      if (kept != null) {
        survivors.add(kept);
      }
    }
    bids = survivors;
    pruneAt = Math.max(FIRST_PRUNE, 2 * bids.size());
  }

  private Observation withinCeiling(long cost, Link[] edges) {
    Link[] kept = new Link[edges.length];
    int count = 0;
    for (Link edge : edges) {
      if (ceiling == null || ceiling.admits(cost, edge.utility)) {
        kept[count++] = edge;
      }
    }
    return count == 0 ? null : new Observation(cost, Arrays.copyOf(kept, count));
  }
}
