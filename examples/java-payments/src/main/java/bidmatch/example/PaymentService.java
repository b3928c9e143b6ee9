package bidmatch.example;

import java.io.IOException;
import java.sql.SQLException;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.Properties;
import org.apache.kafka.clients.consumer.CommitFailedException;
import org.apache.kafka.clients.consumer.Consumer;
import org.apache.kafka.clients.consumer.ConsumerRecords;
import org.apache.kafka.clients.consumer.KafkaConsumer;
import org.apache.kafka.common.errors.RebalanceInProgressException;
import org.apache.kafka.common.errors.RetriableException;
import org.apache.kafka.common.serialization.ByteArrayDeserializer;

/** Books each payment once in PostgreSQL, however often Kafka delivers it. */
public final class PaymentService {
  private static final String USAGE =
      "usage: java -jar payments.jar BROKERS TOPIC JDBC_URL [CONSUMER_PROPERTY=VALUE...]";

  private PaymentService() {}

  /** Runs until it is killed, which is safe at any moment, or meets what it must not book. */
  public static void main(String[] arguments) {
    // Avro 1.12 makes no generated class whose package is not listed here. It must come first.
    System.setProperty("org.apache.avro.SERIALIZABLE_PACKAGES", "bidmatch");
    System.getProperties().putIfAbsent("org.slf4j.simpleLogger.defaultLogLevel", "warn");
    Properties properties = properties(arguments);
    var bytes = new ByteArrayDeserializer();
    try (var ledger = new Ledger(arguments[2]);
        var consumer = new KafkaConsumer<>(properties, bytes, bytes)) {
      consumer.subscribe(List.of(arguments[1]));
      while (true) {
        ConsumerRecords<byte[], byte[]> records = consumer.poll(Duration.ofSeconds(1));
        if (!records.isEmpty()) {
          book(records, ledger);
          // Only now, so that a crash repeats payments and never skips one.
          commitOffsets(consumer);
        }
      }
    } catch (IOException | SQLException | Ledger.Conflict stop) {
      System.err.println("error: " + stop.getMessage());
      System.exit(1);
    }
  }

  private static Properties properties(String[] arguments) {
    if (arguments.length < 3) {
      exitWithUsage();
    }
    var properties = new Properties();
    properties.put("bootstrap.servers", arguments[0]);
    properties.put("group.id", "payments");
    properties.put("auto.offset.reset", "earliest");
    for (String argument : List.of(arguments).subList(3, arguments.length)) {
      String[] pair = argument.split("=", 2);
      if (pair.length < 2) {
        exitWithUsage();
      }
      properties.put(pair[0], pair[1]);
    }
    // Java's default would deliver the payments of aborted transactions, which are not owed.
    properties.put("isolation.level", "read_committed");
    properties.put("enable.auto.commit", "false");
    return properties;
  }

  /** Books all the payments among the records, or none. */
  private static void book(ConsumerRecords<byte[], byte[]> records, Ledger ledger)
      throws IOException, SQLException, Ledger.Conflict {
    List<String> report = new ArrayList<>();
    for (var record : records) {
      Owed owed = Owed.in(record).orElse(null);
      if (owed != null) {
        String outcome = ledger.book(owed) ? "paid" : "already paid";
        report.add(outcome + " " + owed.paymentId() + " " + owed.amountMinor());
      }
    }
    ledger.commit();
    report.forEach(System.out::println);
  }

  private static void commitOffsets(Consumer<?, ?> consumer) {
    try {
      consumer.commitSync();
    } catch (CommitFailedException | RebalanceInProgressException | RetriableException late) {
      System.err.println("some payments may come again: " + late.getMessage());
    }
  }

  private static void exitWithUsage() {
    System.err.println(USAGE);
    System.exit(2);
  }
}
