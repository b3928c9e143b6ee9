package bidmatch.peer;

import java.math.BigInteger;

/**
 * Arithmetic on amounts and on utilities in millionths, with 128-bit products. None is negative.
 */
final class Exact {
  static final long LIMIT = 1_000_000_000_000_000L;
  static final long MILLION = 1_000_000;

  private Exact() {}

  /** Compares a·b with c·d. */
  static int compareProducts(long a, long b, long c, long d) {
    int high = Long.compare(Math.multiplyHigh(a, b), Math.multiplyHigh(c, d));
    return high != 0 ? high : Long.compareUnsigned(a * b, c * d);
  }

  /** ⌊a·b / divisor⌋, saturating. */
  static long scale(long a, long b, long divisor) {
    if (Math.multiplyHigh(a, b) == 0 && a * b >= 0) {
      return a * b / divisor;
    }
    BigInteger product = BigInteger.valueOf(a).multiply(BigInteger.valueOf(b));
    BigInteger quotient = product.divide(BigInteger.valueOf(divisor));
    return quotient.bitLength() < Long.SIZE ? quotient.longValue() : Long.MAX_VALUE;
  }

  /** Rounds to millionths, ties to even. Gives -1 for NaN and outside the bounds. */
  static long millionths(double units) {
    double rounded = Math.rint(units * MILLION);
    return rounded >= 0 && rounded <= LIMIT ? (long) rounded : -1;
  }

  static double units(long millionths) {
    return (double) millionths / MILLION;
  }
}
