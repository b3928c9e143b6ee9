package bidmatch.peer;

import java.io.IOException;
import java.nio.ByteBuffer;
import java.nio.ByteOrder;
import java.util.Arrays;
import org.apache.avro.Schema;
import org.apache.avro.SchemaNormalization;
import org.apache.avro.io.BinaryDecoder;
import org.apache.avro.io.DecoderFactory;
import org.apache.avro.specific.SpecificData;
import org.apache.avro.specific.SpecificDatumReader;
import org.apache.avro.specific.SpecificDatumWriter;
import org.apache.kafka.common.errors.SerializationException;
import org.apache.kafka.common.serialization.Deserializer;
import org.apache.kafka.common.serialization.Serializer;

/**
 * Avro's single-object encoding of generated classes. Unlike Avro's own message decoder, this reads
 * straight from the array, and it turns on the fast reader and the generated encoders.
 */
final class SingleObject {
  private static final int HEADER_BYTES = 10;

  private SingleObject() {}

  static <T> Deserializer<T> deserializer(Class<T> type, Schema schema) {
    byte[] header = header(schema);
    SpecificData model = SpecificData.getForClass(type);
    model.setFastReaderEnabled(true);
    ThreadLocal<SpecificDatumReader<T>> readers =
        ThreadLocal.withInitial(() -> new SpecificDatumReader<>(schema, schema, model));
    ThreadLocal<BinaryDecoder> decoders =
        ThreadLocal.withInitial(() -> DecoderFactory.get().binaryDecoder(header, null));
    return (topic, bytes) -> {
      if (bytes == null
          || bytes.length < HEADER_BYTES
          || !Arrays.equals(bytes, 0, HEADER_BYTES, header, 0, HEADER_BYTES)) {
        throw new SerializationException("the value is not a single-object " + schema.getName());
      }
      int length = bytes.length - HEADER_BYTES;
      BinaryDecoder decoder =
          DecoderFactory.get().binaryDecoder(bytes, HEADER_BYTES, length, decoders.get());
      try {
        return readers.get().read(null, decoder);
      } catch (IOException error) {
        throw new SerializationException(error);
      }
    };
  }

  static <T> Serializer<T> serializer(Class<T> type, Schema schema) {
    byte[] header = header(schema);
    SpecificData model = SpecificData.getForClass(type);
    model.setCustomCoders(true);
    SpecificDatumWriter<T> writer = new SpecificDatumWriter<>(schema, model);
    ThreadLocal<Scratch> scratches = ThreadLocal.withInitial(Scratch::new);
    return (topic, value) ->
        scratches
            .get()
            .encode(
                out -> {
                  out.writeFixed(header);
                  writer.write(value, out);
                });
  }

  private static byte[] header(Schema schema) {
    return ByteBuffer.allocate(HEADER_BYTES)
        .order(ByteOrder.LITTLE_ENDIAN)
        .put((byte) 0xC3)
        .put((byte) 0x01)
        .putLong(SchemaNormalization.parsingFingerprint64(schema))
        .array();
  }
}
