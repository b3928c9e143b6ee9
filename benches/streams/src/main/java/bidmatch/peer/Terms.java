package bidmatch.peer;

import bidmatch.Open;
import bidmatch.Opened;
import java.nio.charset.StandardCharsets;
import java.util.HashMap;
import java.util.Map;

/** A checked opening. Utilities are in millionths. */
record Terms(
    Open open, Map<String, Integer> tasks, long utilityMin, long utilityMax, long sampleSize) {
  static final int MAX_BIDS = 1_000_000;
  private static final int MAX_TASKS = 50_000;
  private static final int MAX_ID_BYTES = 256;

  static Terms of(Open open) {
    Fault.unless(
        open.getTasks().size() <= MAX_TASKS, "too_many_tasks", "list at most 50,000 tasks");
    Map<String, Integer> tasks = new HashMap<>();
    for (String task : open.getTasks()) {
      Fault.unless(isId(task), "invalid_id", "a task id must be 1 to 256 bytes");
      // Auctions share task names, and one copy of each saves both heap and cache misses.
      Fault.unless(
          tasks.put(task.intern(), tasks.size()) == null, "invalid_tasks", "list a task once");
    }
    Fault.unless(!tasks.isEmpty(), "invalid_tasks", "list at least one task");
    Fault.unless(
        isId(open.getAuctionId()) && isId(open.getCurrency()),
        "invalid_id",
        "auction_id and currency must be 1 to 256 bytes");
    Fault.unless(
        open.getMechanism() == null || open.getMechanism().equals("on"),
        "unknown_mechanism",
        "use the mechanism on");
    Long cap = open.getMaxPaymentMinor();
    Fault.unless(
        isAmount(open.getBudgetMinor()) && (cap == null || isAmount(cap)),
        "invalid_amount",
        "an amount must be from 0 to 10^15");
    long min = open.getUtilityMin() == null ? -1 : Exact.millionths(open.getUtilityMin());
    long max = open.getUtilityMax() == null ? -1 : Exact.millionths(open.getUtilityMax());
    Fault.unless(
        0 < min && min <= max && max <= Long.MAX_VALUE / tasks.size(),
        "invalid_utility_range",
        "give 0 < utility_min <= utility_max, with tasks * utility_max at most 9 * 10^12");
    return new Terms(open, tasks, min, max, sampleSize(open));
  }

  static boolean isId(String text) {
    return !text.isEmpty()
        && (text.length() <= MAX_ID_BYTES / 3
            || text.getBytes(StandardCharsets.UTF_8).length <= MAX_ID_BYTES);
  }

  Opened opened() {
    return new Opened(
        "on",
        true,
        open.getBudgetMinor(),
        open.getCurrency(),
        (long) tasks.size(),
        Exact.units(utilityMin),
        Exact.units(utilityMax),
        open.getExpectedBids(),
        sampleSize,
        null,
        null,
        open.getMaxPaymentMinor(),
        open.getMarket());
  }

  private static long sampleSize(Open open) {
    Fault.unless(
        open.getSeed() == null && open.getSampleEndsAtMs() == null && open.getClosesAtMs() == null,
        "invalid_sample",
        "leave out seed, sample_ends_at_ms and closes_at_ms");
    boolean given = open.getSampleSize() != null;
    Long count = given ? open.getSampleSize() : open.getExpectedBids();
    double fraction = open.getSampleFraction() == null ? 0.5 : open.getSampleFraction();
    Fault.unless(
        count != null && 0 <= count && count <= MAX_BIDS && 0 <= fraction && fraction <= 1,
        "invalid_sample",
        "give sample_size or expected_bids from 0 to 1,000,000, and a fraction from 0 to 1");
    return given ? count : (long) (count * fraction + 1e-9);
  }

  private static boolean isAmount(long minor) {
    return 0 <= minor && minor <= Exact.LIMIT;
  }
}
