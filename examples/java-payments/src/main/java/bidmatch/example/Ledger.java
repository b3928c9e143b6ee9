package bidmatch.example;

import java.sql.Connection;
import java.sql.DriverManager;
import java.sql.PreparedStatement;
import java.sql.SQLException;

/** A table in which a payment's id and its money are one durable write. */
final class Ledger implements AutoCloseable {
  private static final String CREATE =
      "CREATE TABLE IF NOT EXISTS payments (payment_id text PRIMARY KEY,"
          + " auction_id text NOT NULL, bidder_id text NOT NULL, task_id text NOT NULL,"
          + " amount_minor bigint NOT NULL, currency text NOT NULL)";
  private static final String INSERT =
      "INSERT INTO payments VALUES (?, ?, ?, ?, ?, ?) ON CONFLICT (payment_id) DO NOTHING";
  private static final String FIND =
      "SELECT FROM payments WHERE"
          + " (payment_id, auction_id, bidder_id, task_id, amount_minor, currency)"
          + " = (?, ?, ?, ?, ?, ?)";

  private final Connection connection;

  /** A known id came with other contents. Neither paying it nor dropping it is safe. */
  static final class Conflict extends Exception {
    private static final long serialVersionUID = 1;

    Conflict(Owed owed) {
      super(owed + " differs from the booked payment of that id; was the auction id used twice?");
    }
  }

  Ledger(String url) throws SQLException {
    connection = DriverManager.getConnection(url);
    try (var statement = connection.createStatement()) {
      statement.execute(CREATE);
    }
    connection.setAutoCommit(false);
  }

  /**
   * Returns whether the payment is new. To pay through a provider instead, give it the payment's id
   * as the request's idempotency key.
   */
  boolean book(Owed owed) throws SQLException, Conflict {
    try (var insert = prepare(INSERT, owed)) {
      if (insert.executeUpdate() == 1) {
        return true;
      }
    }
    try (var find = prepare(FIND, owed)) {
      if (!find.executeQuery().next()) {
        throw new Conflict(owed);
      }
    }
    return false;
  }

  void commit() throws SQLException {
    connection.commit();
  }

  /** Drops what was not committed. */
  @Override
  public void close() throws SQLException {
    connection.close();
  }

  private PreparedStatement prepare(String sql, Owed owed) throws SQLException {
    var statement = connection.prepareStatement(sql);
    statement.setString(1, owed.paymentId());
    statement.setString(2, storable(owed.auctionId()));
    statement.setString(3, storable(owed.bidderId()));
    statement.setString(4, storable(owed.taskId()));
    statement.setLong(5, owed.amountMinor());
    statement.setString(6, storable(owed.currency()));
    return statement;
  }

  /**
   * An id may hold U+0000, which PostgreSQL refuses, and one such bidder would stop all payments.
   * So that is written as a backslash and a 0, and a backslash is doubled.
   */
  private static String storable(String id) {
    return id.replace("\\", "\\\\").replace("\0", "\\0");
  }
}
