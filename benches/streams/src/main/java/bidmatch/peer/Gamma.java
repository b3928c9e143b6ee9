package bidmatch.peer;

import bidmatch.Priced;
import java.math.BigInteger;

/** γ, as an exact fraction of minor units per millionth of utility. */
record Gamma(long minor, long millionths) {
  static final Gamma ZERO = new Gamma(0, 1);

  /** Whether cost / utility ≤ γ. */
  boolean admits(long cost, long utility) {
    return Exact.compareProducts(cost, millionths, minor, utility) <= 0;
  }

  long price(long utility) {
    return Exact.scale(minor, utility, millionths);
  }

  Priced describe(long bids, long valuedTasks) {
    BigInteger numerator = BigInteger.valueOf(minor).multiply(BigInteger.valueOf(Exact.MILLION));
    BigInteger denominator = BigInteger.valueOf(millionths);
    BigInteger common = numerator.gcd(denominator);
    numerator = numerator.divide(common);
    denominator = denominator.divide(common);
    double rounded = numerator.doubleValue() / denominator.doubleValue();
    return new Priced(rounded, numerator + "/" + denominator, bids, valuedTasks);
  }
}
