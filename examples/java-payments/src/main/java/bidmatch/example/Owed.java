package bidmatch.example;

import bidmatch.Event;
import bidmatch.FlatPayment;
import bidmatch.Notice;
import bidmatch.Payment;
import java.io.IOException;
import java.nio.ByteBuffer;
import java.nio.ByteOrder;
import java.util.Arrays;
import java.util.Optional;
import org.apache.avro.AvroRuntimeException;
import org.apache.avro.Schema;
import org.apache.avro.SchemaNormalization;
import org.apache.kafka.clients.consumer.ConsumerRecord;

/** Money that is owed, from a payment of either form. */
record Owed(
    String paymentId,
    String auctionId,
    String bidderId,
    String taskId,
    long amountMinor,
    String currency) {

  private static final byte[] EVENT = header(Event.getClassSchema());
  private static final byte[] FLAT_PAYMENT = header(FlatPayment.getClassSchema());
  private static final byte[] NOTICE = header(Notice.getClassSchema());

  /** The payment in a record, if any. One that it cannot read may be money, so that is an error. */
  static Optional<Owed> in(ConsumerRecord<byte[], byte[]> record) throws IOException {
    try {
      return decode(record.value() == null ? new byte[0] : record.value());
    } catch (IOException | AvroRuntimeException cause) {
      String place = record.topic() + "[" + record.partition() + "]@" + record.offset();
      throw new IOException("cannot read " + place + ": " + cause.getMessage(), cause);
    }
  }

  private static Optional<Owed> decode(byte[] value) throws IOException {
    byte[] header = Arrays.copyOf(value, EVENT.length);
    if (Arrays.equals(header, EVENT)) {
      return of(Event.getDecoder().decode(value));
    }
    if (Arrays.equals(header, FLAT_PAYMENT)) {
      return Optional.of(of(FlatPayment.getDecoder().decode(value)));
    }
    // A notice, such as that of a hold, never means that money is owed.
    if (Arrays.equals(header, NOTICE)) {
      return Optional.empty();
    }
    throw new IOException(
        "it is not single-object Avro of a schema in schemas/; this example reads what the"
            + " service writes with output.format=avro and no registry");
  }

  private static Optional<Owed> of(Event event) {
    if (!(event.getDetail() instanceof Payment payment)) {
      return Optional.empty();
    }
    return Optional.of(
        new Owed(
            payment.getPaymentId(),
            event.getAuctionId(),
            payment.getBidderId(),
            payment.getTaskId(),
            payment.getAmountMinor(),
            payment.getCurrency()));
  }

  private static Owed of(FlatPayment payment) {
    return new Owed(
        payment.getPaymentId(),
        payment.getAuctionId(),
        payment.getBidderId(),
        payment.getTaskId(),
        payment.getAmountMinor(),
        payment.getCurrency());
  }

  /** What a single-object record of this schema begins with. */
  private static byte[] header(Schema schema) {
    return ByteBuffer.allocate(10)
        .order(ByteOrder.LITTLE_ENDIAN)
        .put(new byte[] {(byte) 0xC3, 0x01})
        .putLong(SchemaNormalization.parsingFingerprint64(schema))
        .array();
  }
}
